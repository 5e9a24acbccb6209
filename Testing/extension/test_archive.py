"""The archive for "Install from file"."""

import ast
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from files.samples import save, save_dicom
from tools import package_extension
from tools.extension import MODULE, ROOT, shipped_files

IN_SLICER = {"numpy", "scipy", "vtk", "vtkmodules", "SimpleITK", "pydicom", "slicer", "qt", "ctk", "SampleData"}
IN_SLICER |= {"PIL", "SegmentEditorEffects", "qSlicerSegmentationsEditorEffectsPythonQt"}

SELF_TEST = """
import sys, unittest
from pathlib import Path

folder = Path(sys.argv[1])
sys.path.insert(0, str(folder))
for absent in ("numba", "matplotlib", "nibabel", "nrrd", "skimage", "tqdm"):
    sys.modules[absent] = None
import standins, slicer
from standins import effects, sample_data

(path,) = folder.glob("*.py")
module = standins.loadModule(path)
standins.finishStartup()
assert effects.registered and sample_data.samples
result = unittest.TextTestRunner().run(unittest.TestLoader().loadTestsFromName(path.stem))
assert result.wasSuccessful() and result.testsRun
standins.raiseCallbackErrors()
assert "NumPy" in module.widgetRepresentation().self().ui.noticeLabel.text
ours = [each.__file__ for name, each in sys.modules.items() if name.lower().startswith("clsm")]
assert all(folder in Path(file).parents for file in ours), ours
"""

READ = """
import sys
from pathlib import Path

sys.modules.update(dict.fromkeys(("nibabel", "nrrd", "highdicom", "tifffile")))
import clsm
from clsm.files import formats

for name in sys.argv[1:]:
    try:
        with formats.explained(name):
            print(int(formats.read_volume(Path(name)).voxels.sum()))
    except clsm.InputError as error:
        print("truncated" if "truncated" in str(error) else error)
"""


def build(folder, *arguments):
    package_extension.main([*arguments, "-o", str(folder)])
    (archive,) = folder.iterdir()
    return archive


def install(archive, folder, bundle=""):
    """Unpack as the Extensions Manager does, and return the extension's name and folder."""
    with zipfile.ZipFile(archive) as opened:
        (name,) = (Path(each).stem for each in opened.namelist() if each.endswith(".s4ext"))
        opened.extractall(folder)
    (top,) = folder.iterdir()
    return name, top / bundle


@pytest.mark.parametrize(
    ("arguments", "series", "bundle"),
    [
        (["--slicer", "5.10", "--platform", "linux"], "5.10", ""),
        (["--slicer", "5.12.3", "--platform", "windows"], "5.12", ""),
        (
            ["--slicer", "5.12", "--platform", "macos", "--revision", "r123"],
            "5.12",
            "Slicer.app/Contents/Extensions-123/CLSMSegmentation",
        ),
    ],
)
def test_files_lie_where_that_slicer_looks(tmp_path, arguments, series, bundle):
    name, folder = install(build(tmp_path / "dist", *arguments), tmp_path / "installed", bundle)
    modules = folder / f"lib/Slicer-{series}/qt-scripted-modules"
    assert name == "CLSMSegmentation"
    assert sorted(path.relative_to(modules).as_posix() for path in modules.rglob("*.*")) == shipped_files()
    lines = (folder / f"share/Slicer-{series}/{name}.s4ext").read_text().splitlines()
    description = dict(line.split(" ", 1) for line in lines)
    assert description["category"] == "Segmentation" and description["depends"] == "NA"
    assert {"description", "contributors", "homepage", "iconurl", "scmurl"} <= description.keys()
    assert "Apache License" in next((folder / "share").rglob("LICENSE.txt")).read_text()
    assert (modules / "clsm/network/weights.npz").stat().st_size > 0
    assert "CC BY-NC-SA 4.0" in (modules / "clsm/network/LICENSE.txt").read_text(encoding="utf-8")


def test_the_unpacked_archive_alone_passes_the_self_test_without_numba(tmp_path):
    command = [sys.executable, "-S", "-m", "tools.package_extension", "--slicer", "5.12", "--platform", "linux"]
    built = subprocess.run([*command, "-o", tmp_path / "dist"], cwd=ROOT, capture_output=True, text=True, check=True)
    folder = install(built.stdout.strip(), tmp_path / "Slicer extensions é")[1] / "lib/Slicer-5.12/qt-scripted-modules"
    run = subprocess.run(
        [sys.executable, "-c", SELF_TEST, folder],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT / "Testing")},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr


def test_the_archive_s_reader_opens_cines_and_refuses_those_that_are_cut_off(tmp_path):
    archive = build(tmp_path / "dist", "--slicer", "5.12", "--platform", "linux")
    modules = install(archive, tmp_path / "installed")[1] / "lib/Slicer-5.12/qt-scripted-modules"
    frames = np.random.default_rng(0).integers(0, 99, (3, 4, 20, 20), np.int16)
    whole, cut = (
        [save(tmp_path / f"{stem}.{ending}", frames) for ending in ("nii", "nii.gz", "nrrd", "mha")]
        + [save_dicom(tmp_path / stem, frames)]
        for stem in ("whole", "cut")
    )
    for path in [*cut[:-1], cut[-1] / "IM0"]:
        path.write_bytes(path.read_bytes()[:-400])
    environment = {**os.environ, "PYTHONPATH": str(modules)}
    command = [sys.executable, "-c", READ, *whole, *cut]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.stdout.split() == [str(frames.sum())] * 5 + ["truncated"] * 5, run.stderr


def test_shipped_code_imports_only_what_is_shipped_or_in_slicer():
    shipped = {name.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for name in shipped_files()}
    assert not {"clsm.cli", "clsm.files.reading", "clsm.__main__"} & shipped
    for name in (name for name in shipped_files() if name.endswith(".py")):
        for node in ast.walk(ast.parse((MODULE / name).read_text(encoding="utf-8"))):
            imported = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                package = name.split("/")[: -node.level] if node.level else []
                imported = [".".join([*package, *filter(None, [node.module])])]
            for module in imported:
                foreign = module.split(".")[0] in IN_SLICER | sys.stdlib_module_names | {"numba", "llvmlite"}
                assert foreign or module in shipped, f"{name} imports {module}"


def test_the_same_sources_give_the_same_archive(tmp_path):
    first, second = (build(tmp_path / name, "--slicer", "5.12", "--platform", "linux") for name in "ab")
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--slicer", "5.8"], "5.10 or a later"),
        (["--slicer", "latest"], "5.10 or a later"),
        (["--slicer", "5.12", "--platform", "macos"], "--revision"),
        (["--slicer", "5.12", "--platform", "macos", "--revision", "5.12"], "slicer.app.revision"),
    ],
)
def test_bad_arguments_name_the_remedy_and_write_nothing(tmp_path, capfd, arguments, remedy):
    with pytest.raises(SystemExit):
        build(tmp_path / "dist", *arguments)
    assert remedy in capfd.readouterr().err.splitlines()[-1] and not list(tmp_path.iterdir())
