"""What only the desktop application can show. ctest runs this, and so does `python -m tools.desktop SLICER`."""

import sys
import tempfile
import unittest
from pathlib import Path

import numpy as np
import qt
import SimpleITK
import slicer
import vtk

sys.path.insert(0, str(Path(__file__).parent))
from desktopUser import EFFECT, LABELS, User, dice, isOnScreen, maskOf, pause, redView, strokePaths

from clsm import measures
from clsm.phantom import cine_phantom, heart_phantom
from CLSMSegmentationLib import SampleHeart

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
SCENES = {"166b931/heart.mrb": 990, "166b931/cine.mrb": 991, "f8a496b/cine.mrb": 808, "f8a496b/corrected.mrb": 844}
HARMLESS = ("Debug", "Info", "Status")
# Slicer logs these without the extension too: on closing a scene with two segmentations, when Paint starts, and on
# loading a scene with turned views.
SLICERS_OWN = ("updateAllSegmentsFromMRML", "vtkTransformPolyDataFilter", "GetSliceOrientationPreset")


class CLSMSegmentationDesktopTest(unittest.TestCase):
    """Each test also requires a window that keeps its width, and a clean log."""

    def setUp(self):
        self.user = User()
        self.ui, self.width = self.user.ui, self.user.window.width
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        slicer.app.errorLogModel().clear()

    def tearDown(self):
        self.assertWidthIsStable()
        log = slicer.app.errorLogModel()
        levels = [log.index(row, 2).data() for row in range(log.logEntryCount())]
        texts = [log.logEntryDescription(row) for row in range(log.logEntryCount())]
        self.assertLessEqual(set(levels), {*HARMLESS, "Warning", "Error", "Critical"})
        lines = [
            line
            for level, text in zip(levels, texts, strict=True)
            if level not in HARMLESS
            for line in text.splitlines()
        ]
        self.assertEqual([line for line in lines if line and not any(own in line for own in SLICERS_OWN)], [])
        self.assertEqual([text for text in texts if "CLSM preview" in text], [])

    def assertWidthIsStable(self):
        pause(0.5)
        self.assertEqual(self.user.window.width, self.width)
        self.assertLess(slicer.util.findChild(self.user.window, "PanelDockWidget").width, self.width / 2)

    def assertOnScreen(self, *names):
        pause(0.1)
        self.assertEqual(self.user.editor.activeEffect().name, "Paint")
        self.assertEqual([name for name in names if not isOnScreen(getattr(self.ui, name))], [])

    def assertIsTheHeart(self, node, volume):
        for name, label in LABELS.items():
            self.assertGreater(dice(maskOf(node, name, volume), self.user.truth == label), 0.75, name)

    def saveAndLoad(self):
        self.assertTrue(slicer.util.saveScene(str(self.folder / "scene.mrb")))
        slicer.mrmlScene.Clear(0)
        slicer.util.loadScene(str(self.folder / "scene.mrb"))
        self.user.settle()

    def test_theTutorial(self):
        user, ui, cine = self.user, self.ui, cine_phantom()
        user.openSampleCine()
        browser = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")[0]
        place = user.editor.mapToGlobal(qt.QPoint(0, 0)).x(), redView().width
        user.click(ui.findButton)
        self.assertEqual((user.editor.mapToGlobal(qt.QPoint(0, 0)).x(), redView().width), place)
        true = measures.cardiac_function(cine.truth, cine.spacing)
        cycles = true.left_ventricle, true.right_ventricle
        np.testing.assert_allclose(user.measure("End-diastolic volume (mL)"), [c.end_diastolic_ml for c in cycles], 0.1)
        fractions = [100 * cycle.ejection_fraction for cycle in cycles]
        np.testing.assert_allclose(user.measure("Ejection fraction (%)"), fractions, atol=6)
        self.assertOnScreen("statusLabel", "applyButton", "measuresTable", "flagList", "creditLabel", "systoleButton")

        plot = slicer.app.layoutManager().plotWidget(0).plotView()
        axis, interactor = plot.chart().GetAxis(vtk.vtkAxis.BOTTOM), plot.renderWindow().GetInteractor()
        x = np.interp(14, (axis.GetMinimum(), axis.GetMaximum()), (axis.GetPoint1()[0], axis.GetPoint2()[0]))
        interactor.SetEventPosition(round(x), 100)
        interactor.LeftButtonPressEvent()
        interactor.LeftButtonReleaseEvent()
        self.assertEqual(browser.GetSelectedItemNumber(), 14)
        user.click(ui.systoleButton)
        systole = browser.GetSelectedItemNumber()
        self.assertLessEqual(abs(systole - cycles[0].end_systolic_frame), 1)

        top, found = user.editor.mapToGlobal(qt.QPoint(0, 0)).y(), user.measure("End-systolic volume (mL)")[0]
        user.paint("Left ventricle", 5, strokePaths(cine.truth[systole, 5])["Myocardium"])
        self.assertEqual(redView().sliceView().cornerAnnotation().GetText(7), f"frame {systole}, slice 5")
        mended = user.measure("End-systolic volume (mL)")[0]
        self.assertGreater(mended, found)
        for expected in (found, mended):
            user.click(ui.beforeButton)
            self.assertEqual(user.measure("End-systolic volume (mL)")[0], expected)
        user.click(ui.diastoleButton)
        for button, expected in ((ui.undoButton, found), (ui.redoButton, mended)):
            user.click(button)
            self.assertEqual(user.measure("End-systolic volume (mL)")[0], expected)
        for name in ("CLSM11", "Red"):
            user.click(ui.slicesButton)
            self.assertTrue(slicer.app.layoutManager().sliceWidget(name).visible)

        user.click(ui.applyButton)
        self.assertEqual(user.editor.mapToGlobal(qt.QPoint(0, 0)).y(), top)
        user.panel.review.export(self.folder)
        self.assertEqual(len(list(self.folder.glob("CLSMHeartCine*"))), 4)
        self.saveAndLoad()
        self.assertEqual(user.measure("End-systolic volume (mL)")[0], mended)
        self.assertIsNone(user.preview)
        shown = slicer.app.layoutManager().plotWidget(0).mrmlPlotViewNode().GetPlotChartNode()
        self.assertIs(shown, user.panel.logic.curvesChart(user.settings.output))

    def test_theTutorialWithoutTheNetwork(self):
        user, ui = self.user, self.ui
        user.click(ui.sampleButton)
        user.click(ui.heartButton)
        user.paintSlice(5)
        self.assertIn("base or apex", user.flags)
        self.assertOnScreen("statusLabel", "progressBar", "applyButton")
        user.paintHeart()
        self.assertIsTheHeart(user.preview, user.settings.volume)
        user.click(ui.applyButton)
        self.assertOnScreen("statusLabel", "progressBar", "applyButton", "measuresTable")
        self.assertIsTheHeart(user.settings.output, user.settings.volume)
        true = measures.volumes_ml(user.truth, heart_phantom().spacing)
        left, right = user.measure("Volume (mL)")
        self.assertAlmostEqual(left, true[3], delta=0.1 * true[3])
        self.assertAlmostEqual(right, true[1], delta=0.2 * true[1])
        ui.rolesSection.collapsed = False
        self.assertWidthIsStable()

        def voxels():
            nodes = (user.settings.strokes, user.settings.output)
            return [maskOf(node, name, user.settings.volume).sum() for node in nodes for name in LABELS]

        before = voxels()
        self.saveAndLoad()
        self.assertEqual(voxels(), before)
        user.click(ui.applyButton)
        np.testing.assert_allclose(voxels(), before, rtol=0.02)  # Slicer may reverse the order of the slices.

    def test_undoingAStructuresOnlyStroke(self):
        user = self.user
        user.click(self.ui.sampleButton)
        user.click(self.ui.heartButton)
        user.paintSlice(5)
        for left in (2, 1, 0):
            user.editor.undo()
            user.settle()
            self.assertEqual(user.preview.GetSegmentation().GetNumberOfSegments() if user.preview else 0, left)

    def test_longNamesDoNotWidenTheWindow(self):
        user = self.user
        user.click(self.ui.sampleButton)
        user.click(self.ui.objectButton)
        user.paint("Inside", 5, strokePaths(user.truth[5])["Left ventricle"])
        user.settings.volume.SetName("Volume" * 40)
        user.settings.strokes.GetSegmentation().GetNthSegment(0).SetName("Segment" * 40)
        self.ui.rolesSection.collapsed = False
        user.click(self.ui.applyButton)

    def test_theEffect(self):
        user, volume = self.user, SampleHeart.loadSampleHeart()
        node = user.panel.logic.createStrokes(volume, heart=True)
        effect = user.openEffect(volume, node)
        self.assertWidthIsStable()
        user.paintSlice(5)
        user.editor.setActiveEffectByName(EFFECT)
        user.click(effect.form.previewButton)
        user.paintHeart()
        strokes = maskOf(node, "Myocardium", volume)
        self.assertIsTheHeart(user.preview, volume)
        user.editor.setActiveEffectByName(EFFECT)
        user.click(effect.form.applyButton)
        self.assertIsTheHeart(node, volume)
        user.editor.undo()
        np.testing.assert_array_equal(maskOf(node, "Myocardium", volume), strokes)

    def test_findingAHeartInTheEffect(self):
        volume = SampleHeart.loadSampleHeart()
        node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
        effect = self.user.openEffect(volume, node)
        self.user.click(effect.form.findButton)
        self.user.click(effect.form.applyButton)
        self.assertIsTheHeart(node, volume)

    def assertIsCorrected(self, original, before, volume):
        (copy,) = slicer.util.getNodes("* corrected").values()
        for name, label in LABELS.items():
            np.testing.assert_array_equal(maskOf(original, name, volume), before[name])
            self.assertGreater(dice(maskOf(copy, name, volume)[5], self.user.truth[5] == label), 0.95, name)

    def test_theTutorialOnCorrecting(self):
        user, (volume, flawed) = self.user, SampleHeart.loadFlawedSample()
        before = {name: maskOf(flawed, name, volume) for name in LABELS}
        user.settle()
        self.ui.startSelector.setCurrentNode(flawed)
        user.settle()
        user.paintCorrections()
        self.assertOnScreen("statusLabel", "progressBar", "applyButton")
        user.click(self.ui.applyButton)
        self.assertIsCorrected(flawed, before, volume)
        self.saveAndLoad()
        self.assertIsCorrected(user.settings.start, before, SampleHeart.loadSampleHeart())
        user.click(self.ui.applyButton)
        self.assertEqual(self.ui.statusLabel.text, "Written to 'Flawed heart corrected'.")

    def test_correctingInTheEffect(self):
        user, (volume, flawed) = self.user, SampleHeart.loadFlawedSample()
        before = {name: maskOf(flawed, name, volume) for name in LABELS}
        effect = user.openEffect(volume, flawed)
        effect.correct(flawed)
        user.paintCorrections()
        user.editor.setActiveEffectByName(EFFECT)
        user.click(effect.form.applyButton)
        self.assertIsCorrected(flawed, before, volume)

    def test_anObliqueCineFromAFileIsTrackedAndSavedWithItsStrokes(self):
        user, ui, cine = self.user, self.ui, cine_phantom(frames=6)
        frames = [SimpleITK.GetImageFromArray(frame) for frame in cine.frames]
        for frame in frames:
            frame.SetSpacing(cine.spacing[::-1])
            frame.SetDirection(SimpleITK.Euler3DTransform((0, 0, 0), 0.3, -0.2, 0.1).GetMatrix())
        SimpleITK.WriteImage(SimpleITK.JoinSeries(frames), str(self.folder / "cine.nii.gz"))
        user.panel.openCine(str(self.folder / "cine.nii.gz"))
        user.click(ui.heartButton)
        user.paintSlice(5)
        browser = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")[0]
        browser.SetSelectedItemNumber(2)
        user.settle()
        user.paint("Myocardium", 5, strokePaths(cine.truth[2, 5])["Myocardium"])
        user.click(ui.applyButton)
        self.assertIn("base or apex", user.flags)
        self.assertOnScreen("statusLabel", "progressBar", "applyButton", "measuresTable")
        self.assertEqual(ui.measuresTable.horizontalHeaderItem(2).text(), "Right ventricle")
        self.assertTrue(slicer.app.layoutManager().plotWidget(0).visible)

        before = [
            maskOf(node, "Myocardium", user.settings.volume) for node in (user.settings.strokes, user.settings.output)
        ]
        self.assertGreater(dice(before[1][5], cine.truth[2, 5] == 2), 0.7)
        self.saveAndLoad()
        for node, mask in zip((user.settings.strokes, user.settings.output), before, strict=True):
            np.testing.assert_array_equal(maskOf(node, "Myocardium", user.settings.volume), mask)

    def test_scenesOfEarlierReleasesOpen(self):
        for name, voxels in SCENES.items():
            slicer.mrmlScene.Clear(0)
            slicer.util.loadScene(str(FIXTURES / name))
            self.user.settle()
            settings = self.user.settings
            self.assertEqual(maskOf(settings.output, "Left ventricle", settings.volume).sum(), voxels)
            self.assertTrue(self.ui.measuresTable.rowCount and self.ui.applyButton.enabled)


if __name__ == "__main__":
    suite = unittest.defaultTestLoader.loadTestsFromTestCase(CLSMSegmentationDesktopTest)
    slicer.util.exit(0 if unittest.TextTestRunner(sys.__stderr__, verbosity=2).run(suite).wasSuccessful() else 1)
