"""The stand-ins must fail where the desktop application would."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import slicer

import standins
from standins import members, qt


@pytest.mark.skipif(members.table() is None, reason="Set CLSM_SLICER_WIDGETS to a table of Slicer's widgets.")
def test_the_stand_ins_declare_only_what_slicer_has():
    listed = {name: cls for name, cls in members.classes.items() if name.startswith(("qMRML", "ctk"))}
    assert "qMRMLSegmentEditorWidget" in listed and listed.keys() <= members.table().keys()
    assert not any(map(members.unlisted, listed.values()))

    class qMRMLWidget(members.classes["qMRMLWidget"]):
        def invented(self):
            pass

    with pytest.raises(AttributeError, match="invented"):
        members.standIn(qMRMLWidget)


@pytest.mark.parametrize(
    "mistake",
    [
        "qt.QLabel().text()",
        "qt.QLabel().txet = 'typo'",
        "qt.QLabel().text = None",
        "qt.QLabel(text='keyword')",
        "qt.QWidget().setToolTip('not a slot')",
        "qt.QTimer().singleShot = True",
        "qt.QDoubleSpinBox().connect('valueChanged(float)', print)",
        "qt.QPushButton().clicked.emit()",
        "slicer.qMRMLNodeComboBox().currentNodeID()",
        "slicer.qMRMLNodeComboBox()._box",
        "slicer.qMRMLSegmentEditorWidget().paint",
    ],
)
def test_what_pythonqt_refuses_is_an_error(mistake):
    with pytest.raises((AttributeError, TypeError)):
        exec(mistake, {"qt": qt, "slicer": slicer})


def test_a_callback_gets_as_many_arguments_as_it_takes():
    box, calls = qt.QSpinBox(), []
    box.connect("valueChanged(int)", lambda: calls.append("none"))
    box.connect("valueChanged(int)", lambda value: calls.append(value))
    box.value = 3
    assert calls == ["none", 3]


def test_an_exception_in_a_slot_fails_the_test():
    button = qt.QPushButton()
    button.connect("clicked()", lambda: 1 / 0)
    button.click()
    with pytest.raises(ZeroDivisionError):
        standins.raiseCallbackErrors()


def test_qt_is_closed_to_other_threads():
    label = qt.QLabel()
    with ThreadPoolExecutor() as worker:
        assert worker.submit(setattr, label, "text", "x").exception()
    with pytest.raises(RuntimeError, match="worker thread"):
        standins.raiseCallbackErrors()


def test_a_form_with_an_unknown_property_does_not_load(tmp_path):
    (tmp_path / "form.ui").write_text(
        '<ui version="4.0"><widget class="qMRMLNodeComboBox" name="box">'
        '<property name="noneAllowed"><bool>true</bool></property></widget></ui>'
    )
    with pytest.raises(AttributeError, match="noneAllowed"):
        slicer.util.loadUI(str(tmp_path / "form.ui"))
