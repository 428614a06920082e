"""numba's compiler, less the steps that the engines do not need."""

import inspect
from typing import Any, ClassVar

from numba.core import compiler, ssa, typed_passes, types, typing, untyped_passes
from numba.core.compiler_machinery import register_pass
from numba.core.ir_utils import build_definitions
from numba.core.targetconfig import ConfigStack

from hawkesflow.engines.compiler.linking import PartLibrary, WholeLibrary
from hawkesflow.engines.compiler.lowering import BriefLowering, is_extreme

# These serve `with`, closures, array expressions, `literally` and the counting of references.
_NEEDLESS = {
    "ir_processing",
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
    "ir_legalization",
    "annotate_types",
}


class _RememberingTypes(typing.Context):
    """numba tries every meaning of `+` again for each sum, several times over."""

    known: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self.__dict__ = context.__dict__

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        if not kws and is_extreme(func, args):
            kinds = [types.unliteral(each) for each in args]
            return typing.signature(self.unify_types(*kinds), *kinds)
        if kws or not all(isinstance(each, types.Type) for each in args):
            return super().resolve_function_type(func, args, kws)
        key = func, tuple(args), ConfigStack().top().nrt
        if self.known.get(key) is None:
            self.known[key] = super().resolve_function_type(func, args, kws)
        return self.known[key]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "hawkesflow_lowering"
    lowering_class = BriefLowering


# numba follows each of these two with a search for live variables, which nothing then reads.
@register_pass(mutates_CFG=True, analysis_only=False)
class _IntoSsa(untyped_passes.ReconstructSSA):
    _name = "hawkesflow_into_ssa"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = ssa.reconstruct_ssa(state.func_ir)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _OutOfSsa(typed_passes.PreLowerStripPhis):
    _name = "hawkesflow_out_of_ssa"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = self._strip_phi_nodes(state.func_ir)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


class ShortPipeline(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        state, flags = self.state, self.state.flags
        if not flags.no_cpython_wrapper:
            _RememberingTypes.known.clear()
        state.typingctx = _RememberingTypes(state.typingctx)
        library = PartLibrary if flags.no_cpython_wrapper else WholeLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.library.counts_references = flags.nrt
        (manager,) = super().define_pipelines()
        is_plain = not flags.nrt and not any(map(inspect.iscode, state.func_id.code.co_consts))
        ours = (_Lowering, _IntoSsa, _OutOfSsa) if is_plain else (_Lowering,)
        instead = {step.__base__: step for step in ours}
        manager.passes = [
            (instead.get(step, step), description)
            for step, description in manager.passes
            if not (is_plain and step.name() in _NEEDLESS)
        ]
        return [manager]
