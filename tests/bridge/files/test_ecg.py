import numpy as np
import pytest
import soundfile
import wfdb

from hsbridge.files import read_recording
from hsbridge.simulator import simulate
from hsbridge.stream import SourceError

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")

CHEST = simulate(5, rate_hz=2000)
SOUND = np.rint(CHEST.samples * 32768).astype(np.int16)
ECG = np.rint(CHEST.ecg_mv * 1000).astype(np.int16)
ECG[3000:3100] = -32768
ECG_MV = np.where(ECG == -32768, np.nan, ECG / 1000)


@pytest.fixture
def heart(tmp_path):
    soundfile.write(tmp_path / "heart.wav", SOUND, 2000)
    return tmp_path / "heart.wav"


def write_record(folder, fmt="16", names=("PCG", "Resp", "ECG"), unit="mV"):
    signals = np.column_stack([CHEST.samples, np.sin(np.arange(len(ECG))), ECG_MV])[:-1]
    units = ["NU", "NU", unit]
    wfdb.wrsamp("r", 2000, units, list(names), signals, fmt=[fmt] * 3, write_dir=str(folder))
    return folder / "r.hea"


def test_an_ecg_file_comes_in_millivolts_with_its_holes(heart):
    soundfile.write(ecg := heart.with_name("ecg.flac"), ECG, 2000)
    np.testing.assert_allclose(read_recording(heart, ecg).ecg_mv, ECG_MV, atol=1e-6)
    assert read_recording(heart).ecg_mv is None


@pytest.mark.parametrize("rate_hz", [360, 500, 44100])
def test_an_ecg_at_another_rate_stays_in_step(heart, rate_hz):
    wave = lambda count, hz: np.sin(2 * np.pi * 7 * np.arange(count) / hz)  # noqa: E731
    counts = np.rint(1000 * wave(round(4.5 * rate_hz), rate_hz)).astype(np.int16)
    soundfile.write(ecg := heart.with_name("ecg.wav"), counts, rate_hz)
    ecg_mv = read_recording(heart, ecg).ecg_mv
    np.testing.assert_allclose(ecg_mv[:8990], wave(8990, 2000), atol=0.003)
    assert np.isnan(ecg_mv[9000:]).all()


@pytest.mark.parametrize(("channel", "order"), [(2, 1), (1, -1)])
def test_a_named_channel_is_the_ecg(heart, channel, order):
    soundfile.write(heart, np.column_stack([SOUND, ECG][::order]), 2000)
    recording = read_recording(heart, f"channel:{channel}")
    np.testing.assert_array_equal(recording.samples * 32768, SOUND)
    np.testing.assert_allclose(recording.ecg_mv, ECG_MV, atol=1e-6)


def test_an_ecg_that_cannot_belong_is_refused(heart):
    soundfile.write(short := heart.with_name("short.wav"), ECG[:4000], 2000)
    for ecg, cause in [
        (short, r"lasts 2\.0 s"),
        (heart, "both the heart sound and the ECG"),
        ("channel:2", "no channel 2"),
        ("channel:1", "one channel"),
        (heart.with_name("missing.hea"), "does not exist"),
        (write_record(heart.parent, names="abc"), "no signal named ECG"),
    ]:
        with pytest.raises(SourceError, match=cause):
            read_recording(heart, ecg)


@pytest.mark.parametrize("fmt", ["16", "24", "32", "80", "212"])
def test_a_record_reads_as_the_wfdb_package_reads_it(tmp_path, fmt):
    recording = read_recording(write_record(tmp_path, fmt))
    expected = wfdb.rdrecord(tmp_path / "r").p_signal
    np.testing.assert_allclose(recording.ecg_mv, expected[:, 2], atol=1e-6)
    assert np.isnan(recording.ecg_mv).sum() == 100
    scale = expected[:, 0].std() / recording.samples.std()
    np.testing.assert_allclose(recording.samples * scale, expected[:, 0], atol=1e-6)


@pytest.mark.parametrize("name", ["r.hea", "r.dat", "r"])
def test_a_record_supplies_the_ecg_of_an_audio_file(heart, name):
    write_record(heart.parent, names=("PCG", "Resp", "MLII"), unit="uV")
    ecg_mv = read_recording(heart, heart.with_name(name)).ecg_mv
    np.testing.assert_allclose(ecg_mv[:-1] * 1000, ECG_MV[:-1], atol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("r 3", "r/2 3", "multi-segment"),
        ("r 3", "r 4", "not a WFDB header"),
        ("r 3 2000", "r 3 fast", "not a WFDB header"),
        (" 9999", " 19999", "cut off"),
        ("r.dat 16", "r.dat 310", "format '310'"),
        ("r.dat 16", "r.dat 16x2", "format '16x2'"),
        ("r.dat", "gone.dat", "gone.dat does not exist"),
        ("r.dat", "../r.dat", "not a WFDB header"),
        ("PCG", "ABP", "no signal named PCG"),
    ],
)
def test_a_record_that_cannot_be_read_names_its_cause(tmp_path, old, new, cause):
    header = write_record(tmp_path)
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(SourceError, match=cause):
        read_recording(header)


def test_physionet_records_match_the_wfdb_package(shared_data):
    headers = sorted((shared_data / "originals/physionet2016/training-a").glob("*.hea"))
    assert headers
    for header in headers:
        recording, expected = read_recording(header), wfdb.rdrecord(header.with_suffix(""))
        np.testing.assert_array_equal(recording.samples * 32768, expected.p_signal[:, 0])
        if expected.n_sig == 1:
            assert recording.ecg_mv is None
        else:
            np.testing.assert_allclose(recording.ecg_mv, expected.p_signal[:, 1], atol=1e-5)
