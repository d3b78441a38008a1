from hsagent.outbox import board
from tests.support.delivery import HEARD, kiosk


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_the_board_is_known_by_what_a_copied_card_does_not_carry(tmp_path, monkeypatch):
    def interface(name, bus, address, random=False):
        folder = tmp_path / "sys/class/net" / name
        write(folder / "address", address)
        write(folder / "addr_assign_type", "1" if random else "0")
        (tmp_path / bus).mkdir(parents=True)
        (folder / "device").symlink_to(tmp_path / bus)

    monkeypatch.setattr(board, "ROOT", tmp_path)
    assert board.board_id() is None
    write(tmp_path / "etc/machine-id", "abc")
    by_card = board.board_id()
    interface("a", "devices/usb1/1-1", "00:11:22:33:44:55")
    interface("b", "devices/pci/1", "02:11:22:33:44:66", random=True)
    write(serial := tmp_path / "sys/firmware/devicetree/base/serial-number", "00000000\0")
    assert board.board_id() == by_card
    interface("c", "devices/pci/2", "00:11:22:33:44:77")
    by_address = board.board_id()
    write(serial, "10000000a1b2c3d4\0")
    assert len({None, by_card, by_address, board.board_id()}) == 4


def test_a_card_starts_a_new_series_each_time_that_it_changes_board(state, monkeypatch):
    made = []
    for name in ("a", "a", "b", "b", "a"):
        monkeypatch.setattr(board, "board_id", lambda name=name: name)
        with kiosk(state) as delivery:
            made.append(delivery.add_result(HEARD))
    assert [result.seq for result in made] == [1, 2, 1, 2, 1]
    assert len({result.series for result in made}) == 3
