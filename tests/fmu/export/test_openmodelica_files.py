"""What goes to omc besides the model's own text. None of this needs an omc."""

import pytest

from fmu.export.frontend.sources import Source, resolve
from fmu.export.openmodelica.files import in_utf8, outside_stamps

FILES = {
    "Own/package.mo": 'package Own annotation(uses(Pipes(version = "2"))); end Own;',
    "Own/M.mo": """within Own; model M String table = "modelica://Own/Data/a%20b.txt", log = "ROOT/log.csv";
        function f external "C"; end f; end M;""",
    "Own/Data/a b.txt": "",
    "Own/Data/unused.txt": "",
    "Own/Resources/Include/f.c": "",
    "log.csv": "",
    "chosen.csv": "",
    "installed/Pipes 2/package.mo": 'package Pipes annotation(uses(Oils(version = "1"))); end Pipes;',
    "installed/Pipes 2/Bend.mo": "",
    "installed/Oils.mo": "",
    "installed/Unused.mo": "",
}


def test_every_file_that_the_model_can_reach_is_stamped(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.replace("ROOT", tmp_path.as_posix()))
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "installed"))
    stamps = outside_stamps(resolve("Own.M", [tmp_path / "Own"])[1], [str(tmp_path / "chosen.csv")])
    expected = [name for name in list(FILES)[2:] if "unused" not in name.lower()]
    assert [file for file, *_ in stamps] == sorted(str(tmp_path / name) for name in expected)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8"])
def test_other_encodings_and_spaces_are_copied_as_plain_utf8_with_the_resources(tmp_path, encoding):
    text, file = 'model M "Öl in °C" end M;', tmp_path / "M.mo"
    (tmp_path / "Resources").mkdir()
    (tmp_path / "Resources/table.txt").write_text("1 2")
    file.write_text(text, encoding="utf-8")
    assert in_utf8(Source(file), tmp_path / "copy") == file
    saved = text.replace(" ", "\xa0") if encoding == "utf-8" else text
    file.write_text(saved, encoding=encoding)
    assert in_utf8(Source(file), tmp_path / "copy").read_bytes() == text.encode()
    assert (tmp_path / "copy/Resources/table.txt").read_text() == "1 2"
    assert file.read_text(encoding=encoding) == saved
