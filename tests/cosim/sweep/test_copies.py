"""The copies of a study's files that go to workers, and into folders of results."""

import json
import zipfile

import pytest

import cosim
from cosim.commands.sweep.stored import StoredRun
from cosim.study.copies import Copies, named_files, unpacked, use_copies

FILES = {
    "Lone.mo": 'model Lone String curve = "data/curve.txt", other = "../secret.txt"; end Lone;',
    "data/curve.txt": "",
    "Lib/package.mo": "package Lib end Lib;",
    "Lib/package.order": "M",
    "Lib/M.mo": 'within Lib; model M String load = "modelica://Lib/Resources/load.csv"; end M;',
    "Lib/Resources/load.csv": "",
    "results/pi.csv": "",
    "../secret.txt": "",
}
LIBRARY = {name for name in FILES if name.startswith("Lib/")}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"model": "Lone.mo"}, {"Lone.mo", "data/curve.txt"}),
        ({"source": "Lib"}, LIBRARY),
        ({"source": "results"}, set()),
        ({"source": ["Lib/M.mo"]}, LIBRARY),
        ({"source": "."}, {f"study/{name}" for name in (*LIBRARY, "Lone.mo", "data/curve.txt")}),
    ],
)
def test_a_controllers_modelica_travels_with_its_package_and_tables_alone(tmp_path, options, expected):
    for name, text in FILES.items():
        (tmp_path / "study" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "study" / name).write_text(text)
    document = {"plant": {"fmu": "a.fmu"}, "simulation": {"step": 1, "stop": 2}}
    study = cosim.parse_study(
        document | {"controllers": {"c": {"type": "pi", **options}}}, tmp_path / "study"
    )
    records = (copies := Copies()).records(study, named_files(study))
    assert {name.partition("/")[2] for name in copies.files} == expected

    copies.write(tmp_path)
    use_copies(moved := study.document(), records, [], lambda name: unpacked(tmp_path, name))
    study = cosim.parse_study(moved, tmp_path / "elsewhere")
    assert (again := Copies()).records(study, named_files(study)) == records
    assert again.files == copies.files


@pytest.mark.parametrize("name", ["0/../outside.csv", "0//outside.csv", "0/C:outside.csv", "1/absent.csv"])
def test_an_archive_unpacks_only_into_the_cache(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "inputs.zip", "w") as archive:
        archive.writestr(name.replace("1/", "0/"), "")
    with pytest.raises(cosim.InputError, match=r"inputs\.zip is damaged"):
        unpacked(tmp_path, name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_sweeps_record_is_read_as_an_editor_saves_it_and_its_faults_are_named(tmp_path, encoding):
    record = {"format": 1, "study": {}, "folder": "é", "controllers": [], "runs": [{"key": "", "values": {}}]}
    (tmp_path / "sweep.json").write_text(json.dumps(record, ensure_ascii=False), encoding=encoding)
    assert StoredRun.read(tmp_path, 0).record.folder.name == "é"
    (tmp_path / "sweep.json").write_text(json.dumps(record | {"runs": [{"key": "", "values": 3}]}))
    with pytest.raises(cosim.InputError, match=r"not the record of a finished sweep: runs\.0\.values"):
        StoredRun.read(tmp_path, 0)
