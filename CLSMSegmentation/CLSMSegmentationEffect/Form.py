"""The effect's controls. Those of Grow from seeds have the same names."""

from __future__ import annotations

import qt
import slicer
from slicer.i18n import tr as _

from CLSMSegmentationLib.Settings import PUSH_STEPS
from CLSMSegmentationLib.Sizing import keepNarrow, keepScrollPosition

from .EditorJob import Effect
from .Settings import AUTOMATIC, MODES, MOST_SMOOTHNESS, EffectSettings


class Form:
    """Controls that stand for a parameter write it to the editor's node by themselves."""

    def __init__(self, effect: Effect) -> None:
        self.rolesTable = qt.QTableWidget(0, 2)
        self.rolesTable.toolTip = _("The visible segments. Mark the one that you paint the background with as Outside.")
        self.rolesTable.editTriggers = qt.QAbstractItemView.NoEditTriggers
        self.rolesTable.selectionMode = qt.QAbstractItemView.NoSelection
        self.rolesTable.horizontalHeader().hide()
        self.rolesTable.verticalHeader().hide()

        self.startSelector = slicer.qMRMLNodeComboBox()
        self.startSelector.nodeTypes = ["vtkMRMLSegmentationNode", "vtkMRMLScalarVolumeNode"]
        self.startSelector.noneEnabled = True
        self.startSelector.noneDisplay = _("Nothing: grow the segments")
        self.startSelector.addEnabled = self.startSelector.removeEnabled = False
        self.startSelector.toolTip = _(
            "A segmentation or label map that is mostly right. You get new strokes, to paint where it is wrong."
        )
        self.startSelector.setMRMLScene(slicer.mrmlScene)
        self.overwriteBox = qt.QCheckBox(_("Overwrite"))
        self.overwriteBox.toolTip = _("Apply changes the original and not a copy. Undo does not take that back.")

        self.modeBox = qt.QComboBox()
        self.modeBox.addItems([_("Automatic"), _("Slice by slice"), _("3D")])
        self.modeBox.toolTip = _(
            "Slice by slice suits thick slices, and fills unpainted ones from their neighbours.\n"
            "3D suits voxels that are about as thick as they are wide. Automatic goes by the spacing."
        )
        self.smoothnessBox = qt.QDoubleSpinBox()
        self.smoothnessBox.maximum = MOST_SMOOTHNESS
        self.smoothnessBox.specialValueText = _("Automatic")
        self.smoothnessBox.singleStep = 0.25
        self.smoothnessBox.keyboardTracking = False
        self.smoothnessBox.suffix = _(" mm")
        self.smoothnessBox.toolTip = _(
            "Bumps and gaps with a radius below about this are smoothed away. Automatic goes by the object's size."
        )

        self.pushSlider = qt.QSlider(qt.Qt.Horizontal)
        self.pushSlider.minimum, self.pushSlider.maximum, self.pushSlider.pageStep = -PUSH_STEPS, PUSH_STEPS, 2
        self.pushSlider.tickPosition, self.pushSlider.tickInterval = qt.QSlider.TicksBelow, PUSH_STEPS
        self.pushSlider.toolTip = _("Move the border where the image leaves doubt. Strokes hold at every setting.")
        self.findButton = _button(
            _("Find heart"),
            _("Preview both ventricles and the wall in short-axis MRI. The network is for non-commercial use only."),
        )
        self.flagButton = _button(_("Go there"), _("Show the slice that the message names."))

        self.autoUpdateCheckBox = qt.QCheckBox(_("Auto-update"))
        self.autoUpdateCheckBox.toolTip = _("Update the preview after each stroke, erase and undo.")
        self.previewButton = _button(_("Initialize"), _("Preview what the visible segments grow into."))
        self.opacitySlider = qt.QSlider(qt.Qt.Horizontal)
        self.opacitySlider.maximum = 100
        self.opacitySlider.toolTip = _("How strongly the preview is filled in. The result stays the same.")
        self.show3DButton = _button(_("Show 3D"), _("Show the preview in 3D, and the result after Apply."))
        self.show3DButton.checkable = True
        self.cancelButton = _button(_("Cancel"), _("Stop, and remove the preview. The segments stay as they are."))
        self.applyButton = _button(
            _("Apply"), _("Write the result. Where segments grow, Undo brings the strokes back.")
        )

        self.progressBar = qt.QProgressBar()
        self.statusLabel, self.noticeLabel = _plainLabel(), _plainLabel()
        self.installButton = _button(_("Install numba"), _("Make runs faster. You are asked before any download."))

        effect.addLabeledOptionsWidget(_("Correct:"), _row(self.startSelector, self.overwriteBox))
        effect.addOptionsWidget(_row(self.findButton, self.previewButton, self.cancelButton, self.applyButton))
        effect.addOptionsWidget(_row(qt.QLabel(_("Smaller")), self.pushSlider, qt.QLabel(_("Larger"))))
        effect.addOptionsWidget(self.progressBar)
        effect.addOptionsWidget(self.statusLabel)
        effect.addOptionsWidget(self.flagButton)
        effect.addOptionsWidget(self.rolesTable)
        effect.addLabeledOptionsWidget(_("Solve:"), _row(self.modeBox, self.autoUpdateCheckBox))
        effect.addLabeledOptionsWidget(_("Smoothness:"), self.smoothnessBox)
        effect.addLabeledOptionsWidget(_("Display:"), _row(self.opacitySlider, self.show3DButton))
        effect.addOptionsWidget(self.noticeLabel)
        effect.addOptionsWidget(self.installButton)
        for widget in (self.rolesTable, self.statusLabel, self.noticeLabel):  # Adding them has set their size policies.
            keepNarrow(widget)

        self._effect = effect
        self.connections = [
            (self.modeBox, "currentIndexChanged(int)", lambda index: self._store("Mode", MODES[index])),
            (self.smoothnessBox, "valueChanged(double)", lambda value: self._store("Smoothness", value or AUTOMATIC)),
            (self.pushSlider, "valueChanged(int)", lambda step: self._store("Push", step / PUSH_STEPS)),
            (self.autoUpdateCheckBox, "toggled(bool)", lambda checked: self._store("AutoUpdate", int(checked))),
            (self.opacitySlider, "valueChanged(int)", lambda percent: self._store("Opacity", percent / 100)),
        ]

    def show(self, settings: EffectSettings) -> None:
        setQuietly(self.modeBox, "currentIndex", MODES.index(settings.mode))
        setQuietly(self.smoothnessBox, "value", settings.smoothness or 0)
        setQuietly(self.pushSlider, "value", round(PUSH_STEPS * settings.push))
        setQuietly(self.autoUpdateCheckBox, "checked", settings.autoUpdate)
        setQuietly(self.opacitySlider, "value", round(100 * settings.opacity))

    def _store(self, name: str, value: object) -> None:
        self._effect.setParameter(name, str(value))


def setQuietly(widget: qt.QWidget, name: str, value: object) -> None:
    wasBlocked = widget.blockSignals(True)
    if getattr(widget, name) != value:  # Else a number that is being typed would be wiped.
        setattr(widget, name, value)
    widget.blockSignals(wasBlocked)


def _button(text: str, toolTip: str) -> qt.QPushButton:
    button = qt.QPushButton(text)
    button.toolTip = toolTip
    keepScrollPosition(button)
    return button


def _plainLabel() -> qt.QLabel:
    """Messages quote the names of segments, which must not be read as HTML."""
    label = qt.QLabel()
    label.textFormat = qt.Qt.PlainText
    label.wordWrap = True
    return label


def _row(*widgets: qt.QWidget) -> qt.QHBoxLayout:
    row = qt.QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget)
    return row
