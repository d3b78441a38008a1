import numpy as np
import pytest
import soundfile
import wfdb

from hsbridge.files import read_ecg_blocks, read_leads, read_recording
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


def two_leads(folder, rate_hz=100):
    leads = np.column_stack([ECG[:: 2000 // rate_hz], -ECG[:: 2000 // rate_hz] // 2])
    soundfile.write(folder / "leads.flac", leads, rate_hz)
    return folder / "leads.flac", leads / 1000


def ecg_alone(path, ecg=None):
    blocks = list(read_ecg_blocks(path, ecg))
    assert not any(block.samples.any() for block in blocks)
    assert {block.rate_hz for block in blocks} == {2000}
    return np.concatenate([block.ecg_mv for block in blocks])


@pytest.mark.parametrize(("ecg", "column"), [(None, 0), ("channel:1", 0), ("channel:2", 1)])
def test_an_ecg_needs_no_sound_beside_it_and_only_100_hz(tmp_path, ecg, column):
    path, leads_mv = two_leads(tmp_path)
    ecg_mv = ecg_alone(path, ecg)
    assert len(ecg_mv) == 10_000
    np.testing.assert_allclose(ecg_mv[:2900:20], leads_mv[:145, column], atol=1e-6)
    with pytest.raises(SourceError, match="sampled at 100 Hz"):
        read_recording(path, ecg)


def test_a_file_fast_enough_for_sound_is_an_ecg_only_when_named_as_one(tmp_path):
    soundfile.write(path := tmp_path / "mono.wav", ECG, 2000)
    assert all(block.ecg_mv is None for block in read_ecg_blocks(path))
    for named in ("channel:1", path):
        np.testing.assert_allclose(ecg_alone(path, named), ECG_MV, atol=1e-6)


def test_a_record_with_no_sound_gives_its_first_lead(tmp_path):
    header = write_record(tmp_path, names=("BP", "Resp", "II"))
    np.testing.assert_allclose(ecg_alone(header), ECG_MV[:-1], atol=1e-3)


def test_an_ecg_alone_is_refused_with_the_cause(tmp_path):
    path, _ = two_leads(tmp_path)
    with pytest.raises(SourceError, match="no channel 3"):
        ecg_alone(path, "channel:3")
    with pytest.raises(SourceError, match="does not exist"):
        ecg_alone(tmp_path / "absent.wav", path)
    with pytest.raises(SourceError, match="sampled at 50 Hz: export it at 100"):
        ecg_alone(two_leads(tmp_path, 50)[0])


def test_every_lead_of_a_file_can_be_read(tmp_path):
    path, leads_mv = two_leads(tmp_path)
    found = np.column_stack([lead.ecg_mv[:2900:20] for lead in read_leads(path)])
    np.testing.assert_allclose(found, leads_mv[:145], atol=1e-6)
