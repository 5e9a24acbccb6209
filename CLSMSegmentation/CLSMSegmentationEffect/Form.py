"""The effect's controls, in the order of Grow from seeds."""

from __future__ import annotations

import qt
from slicer.i18n import tr as _

from .Inputs import Effect
from .Settings import MODES, SMOOTHNESS_RANGE, Settings


class Form:
    """Controls that stand for a parameter write it to the editor's node by themselves."""

    def __init__(self, effect: Effect) -> None:
        self.rolesTable = qt.QTableWidget(0, 2)
        self.rolesTable.toolTip = _("The visible segments. Mark the one that you paint the background with as Outside.")
        self.rolesTable.editTriggers = qt.QAbstractItemView.NoEditTriggers
        self.rolesTable.selectionMode = qt.QAbstractItemView.NoSelection
        self.rolesTable.sizeAdjustPolicy = qt.QAbstractScrollArea.AdjustToContents
        self.rolesTable.maximumHeight = 10 * self.rolesTable.fontMetrics().height()
        self.rolesTable.horizontalHeader().hide()
        self.rolesTable.verticalHeader().hide()

        self.modeBox = qt.QComboBox()
        self.modeBox.addItems([_("Automatic"), _("Slice by slice"), _("3D")])
        self.modeBox.toolTip = _(
            "Slice by slice suits thick slices, and fills unpainted ones from their neighbours.\n"
            "3D suits voxels that are about as thick as they are wide. Automatic goes by the spacing."
        )
        self.smoothnessBox = qt.QDoubleSpinBox()
        self.smoothnessBox.minimum, self.smoothnessBox.maximum = SMOOTHNESS_RANGE
        self.smoothnessBox.singleStep = 0.25
        self.smoothnessBox.keyboardTracking = False
        self.smoothnessBox.suffix = _(" mm")
        self.smoothnessBox.toolTip = _("Bumps and gaps with a radius below about this are smoothed away.")

        self.autoUpdateCheckBox = qt.QCheckBox(_("Auto-update"))
        self.autoUpdateCheckBox.toolTip = _("Update the preview after each stroke, erase and undo.")
        self.previewButton = _button(_("Initialize"), _("Preview what the visible segments grow into."))
        self.opacitySlider = qt.QSlider(qt.Qt.Horizontal)
        self.opacitySlider.maximum = 100
        self.opacitySlider.toolTip = _("How strongly the preview is filled in. The result stays the same.")
        self.show3DButton = _button(_("Show 3D"), _("Show the preview in 3D, and the result after Apply."))
        self.show3DButton.checkable = True
        self.cancelButton = _button(_("Cancel"), _("Stop, and remove the preview. The segments stay as they are."))
        self.applyButton = _button(_("Apply"), _("Grow the segments to the result. Undo brings the strokes back."))

        self.progressBar = qt.QProgressBar()
        self.statusLabel, self.noticeLabel = _plainLabel(), _plainLabel()
        self.installButton = _button(_("Install numba"), _("Make runs faster. You are asked before any download."))

        effect.addOptionsWidget(self.rolesTable)
        effect.addLabeledOptionsWidget(_("Solve:"), self.modeBox)
        effect.addLabeledOptionsWidget(_("Smoothness:"), self.smoothnessBox)
        effect.addLabeledOptionsWidget(_("Preview:"), _row(self.autoUpdateCheckBox, self.previewButton))
        effect.addLabeledOptionsWidget(_("Display:"), _row(self.opacitySlider, self.show3DButton))
        effect.addOptionsWidget(_row(self.cancelButton, self.applyButton))
        effect.addOptionsWidget(self.progressBar)
        effect.addOptionsWidget(self.statusLabel)
        effect.addOptionsWidget(_row(self.noticeLabel, self.installButton))

        self._effect = effect
        self.connections = [
            (self.modeBox, "currentIndexChanged(int)", lambda index: self._store("Mode", MODES[index])),
            (self.smoothnessBox, "valueChanged(double)", lambda value: self._store("Smoothness", value)),
            (self.autoUpdateCheckBox, "toggled(bool)", lambda checked: self._store("AutoUpdate", int(checked))),
            (self.opacitySlider, "valueChanged(int)", lambda percent: self._store("Opacity", percent / 100)),
        ]

    def show(self, settings: Settings) -> None:
        setQuietly(self.modeBox, "currentIndex", MODES.index(settings.mode))
        setQuietly(self.smoothnessBox, "value", settings.smoothness)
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
