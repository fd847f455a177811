import json

import pytest

import synface
from synface._support.bundled import DEMO
from synface.evaluation.manifest import read_manifest


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("{", "line 2: not JSON"),
        ('{"id": 1, "audio": "a"}', "line 2: the field 'phones' is missing"),
        ('{"id": 1, "audio": "a", "phones": [["AA", 3, 9]]}', "no gaps"),
        ('{"id": 1, "audio": "a", "phones": [["AA", 0, 9, [1, 1, 1]]]}', "three state lengths"),
        ("[]", "not a manifest entry"),
        ("", "lists no clips"),
    ],
)
def test_a_bad_manifest_is_explained(tmp_path, line, said):
    (tmp_path / "m.jsonl").write_text(f"\n{line}\n")
    with pytest.raises(synface.SynfaceError, match=said):
        read_manifest(tmp_path / "m.jsonl")


@pytest.mark.parametrize(("unit", "scale"), [("ms", 10), ("seconds", 0.01), ("samples", 160)])
def test_times_in_another_unit_are_refused_by_name(command, tmp_path, unit, scale):
    rows = [
        [phone, scale * 243 * n, scale * 243 * (n + 1)]
        for n, phone in enumerate("SIL M AA SIL".split())
    ]
    rows = (
        rows if scale > 1 else [["AA", n / 10 + 0.01 * bool(n), n / 10 + 0.11] for n in range(97)]
    )
    (path := tmp_path / "m.jsonl").write_text(
        json.dumps({"id": 1, "audio": str(DEMO), "phones": rows})
    )
    code, _, err = command("eval", path)
    assert code == 1 and f"in {unit}" in err
