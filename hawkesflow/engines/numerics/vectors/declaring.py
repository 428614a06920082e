"""numba's type for a vector, its operators, and the way to declare any other operation on it."""

import operator
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from hawkesflow.engines.numerics.compiled import Function


class VectorType(types.Type):
    """So many items. Unless they are rounded `as_written`, LLVM may reorder and fuse their sums."""

    def __init__(self, dtype: Any, width: int, as_written: bool) -> None:
        self.dtype, self.width, self.as_written = dtype, width, as_written
        # numba gives its `fastmath` flags to all arithmetic that has none of its own.
        self.flags = ("nsz",) if as_written else ()
        super().__init__(f"Vector({dtype}, {width}, {as_written})")

    def of(self, dtype: Any) -> "VectorType":
        return VectorType(dtype, self.width, self.as_written)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        item = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(item, kind.width))


class Traced:
    """A value of a function that is being compiled. Operations on it in Python emit instructions.

    That compiles sooner than a function of numba's, but cannot branch or loop on its values.
    """

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.context, self.builder, self.kind, self.value = context, builder, kind, value

    def beside(self, kind: Any, value: Any) -> Any:
        return Traced(self.context, self.builder, kind, value)


def shuffled(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(cgutils.int32_t, len(lanes))(lanes))


def address(builder: Any, data: Any, place: Any, held: Any) -> Any:
    return builder.bitcast(builder.gep(data, [place]), held.as_pointer())


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values)


_ITEMS = {"floats": types.float64, "words": types.uint64, "mask": types.boolean}
_PLAIN = {"int": types.intp, "float": types.float64, "bool": types.boolean, "none": types.void}


class _Operation:
    def __init__(self, form: str, emit: Callable[..., Any], like: VectorType | None) -> None:
        *self.takes, _, self.gives = form.split()
        self.emit, self.like = emit, like

    def _main_type(self, given: Any) -> VectorType | None:
        """The type that "items" stands for."""
        like = self.like or next((each for each in given if isinstance(each, VectorType)), None)
        for word, kind in zip(self.takes, given, strict=False):
            if like and word in ("array", "items") and hasattr(kind, "dtype"):
                return like.of(kind.dtype)
        return like and like.of(types.float64)

    @staticmethod
    def _named(word: str, main: VectorType) -> Any:
        return _PLAIN.get(word) or main.of(_ITEMS.get(word, main.dtype))

    def signature(self, given: Any) -> Any:
        if (main := self._main_type(given)) is None:
            return None
        for word, kind in zip(self.takes, given, strict=True):
            if word == "array":
                fits = isinstance(kind, types.CPointer) or getattr(kind, "layout", "") == "C"
            else:
                is_number = isinstance(kind, types.Number | types.Boolean)
                fits = is_number or kind == self._named(word, main)
            if not fits:
                return None
        return self._named(self.gives, main)(*given)

    def lower(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        main, arguments = self._main_type(signature.args), []
        assert main is not None
        for word, kind, value in zip(self.takes, signature.args, values, strict=True):
            if isinstance(kind, types.Array):
                value = context.data_model_manager[kind].get(builder, value, "data")
            elif word == "int":
                value = context.cast(builder, value, kind, types.intp)
            elif isinstance(kind, types.Number | types.Boolean):
                item = context.cast(builder, value, kind, self._named(word, main).dtype)
                empty = ir.VectorType(item.type, main.width)(ir.Undefined)
                first = builder.insert_element(empty, item, cgutils.int32_t(0))
                value = shuffled(builder, first, [0] * main.width)
            arguments.append(value)
        emitted = self.emit(builder, main, *arguments)
        return context.get_dummy_value() if self.gives == "none" else emitted

    def trace(self, *arguments: Any) -> Any:
        any_one = next(each for each in arguments if isinstance(each, Traced))
        given = [
            each
            if isinstance(each, Traced)
            else any_one.beside(types.float64, ir.DoubleType()(each))
            for each in arguments
        ]
        signature, values = self.signature([e.kind for e in given]), [e.value for e in given]
        emitted = self.lower(any_one.context, any_one.builder, signature, values)
        return any_one.beside(signature.return_type, emitted)

    def register(self, function: Callable[..., Any], *patterns: tuple[Any, ...]) -> None:
        generic = staticmethod(lambda given, _: self.signature(given))
        members = {"key": staticmethod(function), "generic": generic}
        infer_global(function, types.Function(type("Typing", (AbstractTemplate,), members)))
        for pattern in patterns:
            lower_builtin(function, *pattern)(self.lower)


def operation(
    form: str, emit: Callable[..., Any], like: VectorType | None = None
) -> Callable[[Function], Function]:
    """Declare a function of vectors. Its body says what it does, and runs with numba turned off.

    `form` names the arguments and the result, as in "array int items -> none". A vector is
    "floats", "words" (of uint64), a "mask", or "items" of the array's or the other items' type, and
    a number stands for the same in all lanes. `emit` is given LLVM's builder, the type of the
    items, and the arguments. `like` has the width and the rounding, if no argument does.
    """
    declared = _Operation(form, emit, like)

    def declare(body: Function) -> Any:
        @wraps(body)
        def function(*arguments: Any) -> Any:
            is_traced = Traced in map(type, arguments)
            return declared.trace(*arguments) if is_traced else body(*arguments)

        declared.register(function, (types.VarArg(types.Any),))
        return function

    return declare


def _arithmetic(instruction: str, builder: Any, kind: VectorType, *values: Any) -> Any:
    if kind.dtype == types.float64:
        return getattr(builder, f"f{instruction}")(*values, flags=kind.flags)
    return getattr(builder, instruction)(*values)


def _comparison(sign: str, builder: Any, kind: VectorType, a: Any, b: Any) -> Any:
    compare = builder.fcmp_ordered if kind.dtype == types.float64 else builder.icmp_unsigned
    return compare(sign, a, b)


def _define_operator(name: str, form: str, emit: Callable[..., Any]) -> None:
    declared, function = _Operation(form, emit, None), getattr(operator, name)
    pairs = (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)
    declared.register(function, *(pairs if len(declared.takes) == 2 else [(VectorType,)]))
    setattr(Traced, f"__{name.rstrip('_')}__", lambda *arguments: declared.trace(*arguments))


_RENAMED = {"truediv": "div", "rshift": "lshr", "lshift": "shl"}
for _name in ("add", "sub", "mul", "and_", "or_", "xor", *_RENAMED):
    _define_operator(
        _name, "items items -> items", partial(_arithmetic, _RENAMED.get(_name, _name))
    )
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">"}.items():
    _define_operator(_name, "items items -> mask", partial(_comparison, _sign))
_define_operator("neg", "floats -> floats", partial(_arithmetic, "neg"))
