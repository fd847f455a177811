import pytest

import synface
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
