"""Shows PySide6 objects the way PythonQt shows Qt to Python in Slicer.

- A Qt property is an attribute. Its getter cannot be called, and its setter only if that is a slot.
- A C++ object takes no new attributes.
- Signals connect by their exact C++ signature, and a callback gets only as many arguments as it takes.
- Enums are ints, and lists come back as tuples.
- An exception in a callback does not reach the emitter. It is kept for `raiseCallbackErrors`.
- Any use from a thread other than the main one is an error.
"""

import enum
import functools
import inspect
import threading

from PySide6 import QtCore

callbackErrors = []
_madeInPython = []  # Kept, so that the garbage collector never destroys a widget from a worker thread.


def raiseCallbackErrors():
    """Raise the first exception that a slot or a VTK observer has swallowed since the last call."""
    errors, callbackErrors[:] = callbackErrors[:], []
    if errors:
        raise errors[0]


class EnumValue(int):
    def __new__(cls, native):
        self = super().__new__(cls, native.value)
        self.native = native
        return self

    def __or__(self, other):
        return EnumValue(type(self.native)(int(self) | int(other)))


def wrap(value):
    if isinstance(value, enum.Enum):
        return EnumValue(value)
    if isinstance(value, list):
        return tuple(wrap(item) for item in value)
    if isinstance(value, QtCore.QObject) or type(value).__module__.startswith("PySide6"):
        wrapper = object.__new__(wrapperClass(type(value)))
        wrapper.__dict__["_native"] = value
        return wrapper
    return value


def unwrap(value):
    """The PySide6 object behind a wrapper: what tests use to do what only a user or C++ could."""
    if isinstance(value, Wrapper):
        return value._native
    if isinstance(value, EnumValue):
        return value.native
    if isinstance(value, list | tuple):
        return [unwrap(item) for item in value]
    return value


def _requireMainThread():
    if threading.current_thread() is not threading.main_thread():
        callbackErrors.append(RuntimeError("Qt was used from a worker thread."))
        raise callbackErrors[-1]


def _argument(value):
    return _slot(value) if inspect.isfunction(value) or inspect.ismethod(value) else unwrap(value)


def _wrapFunction(function):
    def call(*arguments):  # PythonQt takes no keywords.
        _requireMainThread()
        return wrap(function(*map(_argument, arguments)))

    return call


def _slot(callback):
    code = getattr(callback, "__code__", None)
    takesAll = code is None or code.co_flags & inspect.CO_VARARGS
    count = None if takesAll else code.co_argcount - inspect.ismethod(callback)

    def call(*arguments):
        try:
            callback(*map(wrap, arguments[:count]))
        except Exception as error:
            callbackErrors.append(error)

    return call


class CppSignal:
    """A signal of a stand-in class, with C++ argument types that PySide6 does not know."""

    def __init__(self, arguments=""):
        self.arguments = arguments

    def __set_name__(self, owner, name):
        self.signature = f"{name}({self.arguments})"

    def __get__(self, native, owner):
        return self if native is None else functools.partial(_emit, native, self.signature)


def _connections(native):
    return native.__dict__.setdefault("_connections", {})


def _emit(native, signature, *arguments):
    if not native.signalsBlocked():
        for callback in list(_connections(native).get(signature, ())):
            _slot(callback)(*arguments)


def _perClass(function):
    known = {}

    def cached(native):
        key = type(native), native.metaObject().className()
        if key not in known:
            known[key] = function(native)
        return known[key]

    return cached


def _methods(native, kind):
    meta = native.metaObject()
    methods = (meta.method(n) for n in range(meta.methodCount()))
    return [bytes(method.methodSignature()).decode() for method in methods if method.methodType() == kind]


@_perClass
def _slots(native):
    return {signature.partition("(")[0] for signature in _methods(native, QtCore.QMetaMethod.MethodType.Slot)}


@_perClass
def _signals(native):
    declared = (member for cls in type(native).__mro__ for member in vars(cls).values())
    own = [member.signature for member in declared if isinstance(member, CppSignal)]
    return own + _methods(native, QtCore.QMetaMethod.MethodType.Signal)


def _connect(native, signature, callback):
    signature = bytes(QtCore.QMetaObject.normalizedSignature(signature)).decode()
    if signature not in _signals(native):
        raise AttributeError(f"{type(native).__name__} has no signal {signature}")
    name, _, types = signature[:-1].partition("(")
    if signature not in _connections(native) and not isinstance(getattr(type(native), name), CppSignal):
        signal = getattr(native, name)
        if types == "bool":  # PySide6 would pick the overload without `checked`.
            signal.connect(lambda value: _emit(native, signature, value))
        else:
            signal.connect(lambda *values: _emit(native, signature, *(values if types else ())))
    _connections(native).setdefault(signature, []).append(callback)
    return True


def _disconnect(native, signature, callback=None):
    callbacks = _connections(native).get(signature, [])
    before = len(callbacks)
    callbacks[:] = [other for other in callbacks if callback is not None and other != callback]
    return len(callbacks) < before


class _BoundSignal:
    def __init__(self, native, signature):
        self.connect = functools.partial(_connect, native, signature)
        self.disconnect = functools.partial(_disconnect, native, signature)


def _property(native, name):
    if isinstance(native, QtCore.QObject) and name != "singleShot":  # PythonQt keeps that name for the static method.
        meta = native.metaObject()
        index = meta.indexOfProperty("objectName" if name == "name" else name)
        if index >= 0:
            return meta.property(index)
    return None


def _isHidden(native, name):
    """Whether only PySide6 or the stand-in's own workings have this member."""
    if name.startswith("_") or name in vars(native) or name in ("findChild", "findChildren", "emit"):
        return True
    if name.startswith("set") and len(name) > 3 and isinstance(native, QtCore.QObject):
        declared = any(name in getattr(cls, "_declared", ()) for cls in type(native).__mro__)
        return _property(native, name[3].lower() + name[4:]) is not None and not (declared or name in _slots(native))
    return False


class _WrapperType(type):
    def __getattr__(cls, name):
        if name.startswith("_"):
            raise AttributeError(name)
        member = getattr(cls._nativeClass, name)
        return _wrapFunction(member) if callable(member) and not isinstance(member, enum.Enum) else wrap(member)


class Wrapper(metaclass=_WrapperType):
    def __init__(self, *arguments):
        _requireMainThread()
        self.__dict__["_native"] = self._nativeClass(*map(unwrap, arguments))
        if isinstance(self._native, QtCore.QObject):
            _madeInPython.append(self._native)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        _requireMainThread()
        native = self._native
        if isinstance(native, QtCore.QObject):
            if prop := _property(native, name):
                return wrap(native.property(prop.name()))
            if name in ("connect", "disconnect"):
                return functools.partial(_connect if name == "connect" else _disconnect, native)
            if name == "className":
                return lambda: native.metaObject().className()
            if signatures := [signature for signature in _signals(native) if signature.startswith(name + "(")]:
                return _BoundSignal(native, max(signatures, key=len))
        if _isHidden(native, name):
            raise AttributeError(f"{type(native).__name__}.{name} may not exist in PythonQt")
        member = getattr(native, name)
        return _wrapFunction(member) if callable(member) else wrap(member)

    def __setattr__(self, name, value):
        _requireMainThread()
        prop = _property(self.__dict__.get("_native"), name)
        if prop is None and "_nativeClass" not in vars(type(self)):  # A subclass written in Python.
            object.__setattr__(self, name, value)
        elif prop is None or not prop.isWritable():
            raise AttributeError(f"{type(self).__name__} has no writable property '{name}'")
        elif value is None or not self._native.setProperty(prop.name(), unwrap(value)):
            raise AttributeError(f"Property '{name}' of type '{prop.typeName()}' does not accept {value!r}")

    def __eq__(self, other):
        return isinstance(other, Wrapper) and self._native == other._native

    def __hash__(self):
        return id(self._native)


@functools.cache
def wrapperClass(nativeClass):
    """The class that Python code sees for a PySide6 class or a stand-in."""
    base = nativeClass.__bases__[0]
    isQt = issubclass(base, QtCore.QObject) or base.__module__.startswith("PySide6")
    return _WrapperType(nativeClass.__name__, (wrapperClass(base) if isQt else Wrapper,), {"_nativeClass": nativeClass})
