import pytest

from synface.evaluation.conditions import telephone_payload
from synface.telephony import Call
from tests.helpers import changes


@pytest.fixture(scope="session")
def mulaw(speech):
    """Three seconds that stop in mid-word."""
    return telephone_payload(speech[4_000:52_000].copy())


@pytest.fixture(scope="session")
def wanted(recognizer, mulaw):
    call = Call(recognizer)
    return changes(call.feed(mulaw).events + call.close().events)
