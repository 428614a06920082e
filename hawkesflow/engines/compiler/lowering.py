"""From numba's typed statements to LLVM's, in fewer words for what the engines mostly say.

numba copies an array's description to the stack for each index, and a tuple of arrays for each
use. LLVM removes all that, but writing and removing it is much of the time of compiling.
Whatever is not named here is left to numba.
"""

import operator
from functools import reduce
from typing import Any

from llvmlite import ir as llvm
from numba.core import analysis, cgutils, ir, lowering, types, typing

# An LLVM value, and its type in numba.
Typed = tuple[Any, Any]

_COMPARISONS: dict[Any, Any] = {min: operator.lt, max: operator.gt}
_SCALARS = (types.Integer, types.Float, types.Boolean)
_PURE = (llvm.InsertValue, llvm.ExtractValue)


def is_extreme(function: Any, arguments: Any) -> bool:
    """Whether a call is `min` or `max` of numbers, for which numba would compile a function."""
    return (
        isinstance(function, types.Function)
        and function.typing_key in _COMPARISONS
        and len(arguments) > 1
        and all(isinstance(each, types.Integer | types.Float) for each in arguments)
    )


class _FoldingBuilder(llvm.IRBuilder):
    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        """What was put into a structure is taken as it is."""
        path, source = list(idx) if isinstance(idx, list | tuple) else [idx], agg
        while isinstance(source, llvm.InsertValue) and len(source.indices) == len(path) == 1:
            if source.indices[0] == path[0]:
                return source.value
            source = source.aggregate
        return super().extract_value(agg, idx)


class BriefLowering(lowering.Lower):
    """Each `_on_` method takes one kind of expression, or gives None to leave it to numba."""

    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.builder.__class__ = _FoldingBuilder

    def init(self) -> None:
        super().init()
        self.dominators = analysis.compute_cfg_from_blocks(self.func_ir.blocks).dominators()
        self.operations: dict[Any, Any] = {}
        self.labels = {id(block): label for label, block in self.func_ir.blocks.items()}
        models, is_counting = self.context.data_model_manager, self.context.enable_nrt
        self._singly_assigned_vars |= {
            name
            for name in self._never_changed()
            if not (is_counting and models[self.typeof(name)].contains_nrt_meminfo())
        }
        # Copies of a loop's body that do not vectorise it take long to compile, and gain nothing.
        hint = self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        self.loop = llvm.MDValue(self.module, [], name=str(len(self.module.metadata)))
        self.loop.operands = (self.loop, hint)

    def _never_changed(self) -> set[str]:
        """The variables that are set in one place, before every use. They need no stack."""
        places: dict[str, list[int]] = {}
        for label, block in self.func_ir.blocks.items():
            for statement in block.find_insts(ir.Assign):
                places.setdefault(statement.target.name, []).append(label)
        once = {name: labels[0] for name, labels in places.items() if len(labels) == 1}
        for label, names in analysis.compute_use_defs(self.func_ir.blocks).usemap.items():
            for name in names & once.keys():
                if once[name] >= label or once[name] not in self.dominators[label]:
                    del once[name]
        return set(once)

    def post_block(self, block: Any) -> None:
        """Mark each jump back to the head of a loop."""
        super().post_block(block)
        if not self.dominators[self.labels[id(block)]].isdisjoint(block.terminator.get_targets()):
            self.builder.block.terminator.set_metadata("llvm.loop", self.loop)
            # In its caller, a loop over two rows of one array would no longer vectorise.
            if not self.flags.forceinline:
                self.function.attributes.add("noinline")

    def post_lower(self) -> None:
        """Drop the structures that folding has left unused."""
        super().post_lower()
        used: set[int] = set()
        waiting = []
        for block in self.function.blocks:
            waiting += [each for each in block.instructions if not isinstance(each, _PURE)]
        while waiting:
            each = waiting.pop()
            incoming = [value for value, _ in getattr(each, "incomings", ())]
            for operand in incoming or each.operands:
                if isinstance(operand, _PURE) and id(operand) not in used:
                    used.add(id(operand))
                    waiting.append(operand)
        for block in self.function.blocks:
            block.instructions[:] = [
                each
                for each in block.instructions
                if id(each) in used or not isinstance(each, _PURE)
            ]

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.StaticSetItem) and self._is_cell(inst.target, inst.index_var):
            self.lower_setitem(inst.target, inst.index_var, inst.value, None)
        else:
            super().lower_inst(inst)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if not self._is_cell(target_var, index_var):
            return super().lower_setitem(target_var, index_var, value_var, signature)
        dtype = self.typeof(target_var.name).dtype
        value = self._cast_var(value_var, dtype)
        return self.context.pack_value(self.builder, dtype, value, self._at(target_var, index_var))

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        shorter = getattr(self, f"_on_{expr.op}", None)
        if found := shorter and shorter(expr):
            return self.context.cast(self.builder, *found, resty)
        return super().lower_expr(resty, expr)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature = self.fndesc.calltypes[expr]
        if op is operator.pow or not all(isinstance(each, _SCALARS) for each in signature.args):
            return super().lower_binop(resty, expr, op)
        if (op, signature) not in self.operations:
            function = self.context.typing_context.resolve_value_type(op)
            exact = function.get_call_type(self.context.typing_context, signature.args, {})
            self.operations[op, signature] = self.context.get_function(function, exact)
        operands = tuple(map(self._cast_var, (expr.lhs, expr.rhs), signature.args))
        result = self.operations[op, signature](self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, resty)

    def _on_getitem(self, expr: Any) -> Typed | None:
        return self._item(expr.value, expr.index)

    def _on_static_getitem(self, expr: Any) -> Typed | None:
        return self._item(expr.value, expr.index_var)

    def _on_getattr(self, expr: Any) -> Typed | None:
        kind = self.typeof(expr.value.name)
        if expr.attr == "shape" and isinstance(kind, types.Array):
            return self._field(expr.value, "shape"), types.UniTuple(types.intp, kind.ndim)
        return None

    def _on_call(self, expr: Any) -> Typed | None:
        if expr.kws or expr.vararg is not None:
            return None
        function, kinds = self.typeof(expr.func.name), [self.typeof(a.name) for a in expr.args]
        called, kind = (
            getattr(function, "typing_key", None),
            self.fndesc.calltypes[expr].return_type,
        )
        if is_extreme(function, kinds):
            return self._extreme(_COMPARISONS[called], expr.args, kind), kind
        is_cast = called is bool or isinstance(function, types.NumberClass)
        if is_cast and len(kinds) == 1 and isinstance(kinds[0], _SCALARS):
            return self._cast_var(expr.args[0], kind), kind
        if called is len and isinstance(kinds[0], types.Array):
            return self._sizes(expr.args[0], "shape")[0], kind
        if called is range and len(kinds) < 3:
            *starts, stop = (self._cast_var(each, kind.dtype) for each in expr.args)
            start = starts[0] if starts else stop.type(0)
            return self._structure(kind, start=start, stop=stop, step=stop.type(1)), kind
        return None

    def _counts_up(self, variable: Any, kind: type) -> bool:
        """Whether it is a range from `_on_call`, or its iterator. Only their step is known."""
        is_range = isinstance(self.typeof(variable.name), kind)
        return is_range and getattr(self._field(variable, "step"), "constant", None) == 1

    def _on_getiter(self, expr: Any) -> Typed | None:
        if not self._counts_up(expr.value, types.RangeType):
            return None
        start, stop, step = (self._field(expr.value, name) for name in ("start", "stop", "step"))
        at = cgutils.alloca_once_value(self.builder, start)
        left = cgutils.alloca_once_value(self.builder, self.builder.sub(stop, start))
        kind = self.typeof(expr.value.name).iterator_type
        return self._structure(kind, iter=at, stop=stop, step=step, count=left), kind

    def _on_iternext(self, expr: Any) -> Typed | None:
        if not self._counts_up(expr.value, types.RangeIteratorType):
            return None
        builder, at = self.builder, self._field(expr.value, "iter")
        number = builder.load(at)
        builder.store(builder.add(number, number.type(1), flags=["nsw"]), at)
        goes_on = builder.icmp_signed("<", number, self._field(expr.value, "stop"))
        kind = self.fndesc.calltypes[expr].return_type
        return self._structure(kind, first=number, second=goes_on), kind

    def _on_pair_first(self, expr: Any) -> Typed:
        value, kind = self._field(expr.value, "first"), self.typeof(expr.value.name).first_type
        self.incref(kind, value)
        return value, kind

    def _on_pair_second(self, expr: Any) -> Typed:
        value, kind = self._field(expr.value, "second"), self.typeof(expr.value.name).second_type
        self.incref(kind, value)
        return value, kind

    def _structure(self, kind: Any, **fields: Any) -> Any:
        model = self.context.data_model_manager[kind]
        value = model.get_value_type()(llvm.Undefined)
        for name, field in fields.items():
            value = model.set(self.builder, value, field, name)
        return value

    def _extreme(self, comparison: Any, numbers: Any, kind: Any) -> Any:
        """As in Python, the first number stands unless a later one beats it, which NaN cannot."""
        builder = self.builder
        beats = self.context.get_function(comparison, typing.signature(types.boolean, kind, kind))
        best, *others = (self._cast_var(each, kind) for each in numbers)
        for other in others:
            best = builder.select(beats(builder, (other, best)), other, best)
        return best

    def _integers(self, array: Any, index: Any) -> int:
        """How many integers index a contiguous array of numbers, or 0 for any other indexing."""
        kind = self.typeof(array.name)
        if index is None or type(kind) is not types.Array or kind.layout != "C":
            return 0
        if not kind.aligned or not isinstance(kind.dtype, types.Number | types.Boolean):
            return 0
        whole = self.typeof(index.name)
        parts = getattr(whole, "types", [whole])
        return len(parts) if all(isinstance(part, types.Integer) for part in parts) else 0

    def _is_cell(self, array: Any, index: Any) -> bool:
        count = self._integers(array, index)
        return count > 0 and count == self.typeof(array.name).ndim

    def _field(self, array: Any, name: str) -> Any:
        model = self.context.data_model_manager[self.typeof(array.name)]
        return self.builder.extract_value(self.loadvar(array.name), model.get_field_position(name))

    def _sizes(self, array: Any, name: str) -> list[Any]:
        sizes = self._field(array, name)
        return [self.builder.extract_value(sizes, axis) for axis in range(sizes.type.count)]

    def _at(self, array: Any, index: Any) -> Any:
        """The address of an item, or of the first of a row."""
        builder, shape = self.builder, self._sizes(array, "shape")
        kinds, value = self.typeof(index.name), self.loadvar(index.name)
        parts = [(kinds, value)]
        if not isinstance(kinds, types.Integer):
            parts = [(kind, builder.extract_value(value, axis)) for axis, kind in enumerate(kinds)]
        offsets = []
        for axis, (kind, part) in enumerate(parts):
            at = self.context.cast(builder, part, kind, types.intp if kind.signed else types.uintp)
            if kind.signed and getattr(kind, "literal_value", -1) < 0:
                is_negative = builder.icmp_signed("<", at, at.type(0))
                at = builder.select(is_negative, builder.add(at, shape[axis]), at)
            later = shape[axis + 1 :]
            offsets.append(builder.mul(at, reduce(builder.mul, later)) if later else at)
        return builder.gep(self._field(array, "data"), [reduce(builder.add, offsets)])

    def _item(self, array: Any, index: Any) -> Typed | None:
        if not (count := self._integers(array, index)):
            return None
        builder, kind, address = self.builder, self.typeof(array.name), self._at(array, index)
        if count == kind.ndim:
            return self.context.unpack_value(builder, kind.dtype, address), kind.dtype
        row, shape = kind.copy(ndim=kind.ndim - count), self._sizes(array, "shape")[count:]
        value = self._structure(
            row,
            data=address,
            nitems=reduce(lambda a, b: builder.mul(a, b, flags=["nsw"]), shape),
            shape=cgutils.pack_array(builder, shape),
            strides=cgutils.pack_array(builder, self._sizes(array, "strides")[count:]),
            **{name: self._field(array, name) for name in ("meminfo", "parent", "itemsize")},
        )
        self.incref(row, value)
        return value, row
