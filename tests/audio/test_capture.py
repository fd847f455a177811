"""Reading from a capture. tests/live/sources has the tests with a device."""

import threading

from synface.audio.capture import Capture

READS = 20_000  # since a wait that loses its deadline does so in a rare race


def test_a_read_from_a_dead_device_ends_however_short_its_timeout():
    results = []

    def read():
        results.extend(Capture(None).read(timeout=1e-9) for _ in range(READS))

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    reader.join(120)
    assert results == [None] * READS
