"""A log density that NumPy runs as one operation, where PyTensor would compile it to C.

PyMC 5 builds a C module for each distinct operation in a graph, and a field has about a hundred. Under JAX and numba,
which compile a graph whole, the operation gives way to its own graph again.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from operator import itemgetter
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.compile.mode import get_default_mode
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Constant, FunctionGraph, Op, graph_replace, node_rewriter, rewrite_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.link.vm import VMLinker
from pytensor.scalar.basic import Second
from pytensor.tensor.basic import AllocDiag
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_specialize
from pytensor.tensor.rewriting.shape import ShapeFeature

#: Of PyTensor's rewrites, those that leave fewer and plainer operations, and need no C.
_REWRITES = ("canonicalize", "local_useless_unbatched_blockwise", "merge")


def _performed(node: Apply, *arrays: Any) -> Any:
    """The node's result, or a list of them if it has several."""
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, [np.asarray(one) if isinstance(one, np.generic) else one for one in arrays], cells)
    results = [result for (result,) in cells]
    return results if len(results) > 1 else results[0]


def _elementwise(scalar_op: Any) -> Callable[..., Any] | None:
    if isinstance(scalar_op, Second):
        return lambda like, value: np.full(np.broadcast(like, value).shape, value)
    name, *_ = getattr(scalar_op, "nfunc_spec", None) or ("",)
    function: Any = getattr(np, name, None)
    if name in ("add", "multiply"):  # PyTensor's take any number of terms
        return lambda *arrays: reduce(function, arrays)
    return function


def _in_numpy(node: Apply) -> Callable[..., Any]:
    """The commonest operations go straight to NumPy, since PyTensor's checks cost more than their small arrays do."""
    op = node.op
    if isinstance(op, DimShuffle) and not op.drop:
        index = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return lambda array: array.transpose(op.shuffle)[index]
    if isinstance(op, AllocDiag) and node.inputs[0].ndim == 1:
        return partial(np.diag, k=op.offset)
    is_double = any(getattr(variable, "dtype", None) == "float64" for variable in node.inputs)
    if is_double and isinstance(op, Sum):
        return partial(np.add.reduce, axis=op.axis)
    if is_double and isinstance(op, Elemwise) and (function := _elementwise(op.scalar_op)):
        return function
    return partial(_performed, node)


class _Program:
    """A graph as a list of NumPy calls."""

    def __init__(self, inputs: list[Any], outputs: list[Any]) -> None:
        graph = FunctionGraph(inputs, outputs, features=[ShapeFeature()])
        rewrite_graph(graph, include=_REWRITES, exclude=("cxx_only",))
        constants = [variable for variable in graph.variables if isinstance(variable, Constant)]
        steps: dict[Any, tuple[Callable[..., Any], list[Any]]] = {}  # by result
        for node in graph.toposort():
            if len(node.outputs) == 1:
                steps[node.out] = _in_numpy(node), node.inputs
            else:
                steps[node] = _in_numpy(node), node.inputs
                steps |= {output: (itemgetter(index), [node]) for index, output in enumerate(node.outputs)}
        place = {variable: index for index, variable in enumerate([*constants, *graph.inputs, *steps])}
        self._constants = [constant.data for constant in constants]
        self._steps = [(function, [place[one] for one in arguments]) for function, arguments in steps.values()]
        self._outputs = [place[variable] for variable in graph.outputs]

    def __call__(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        known = [*self._constants, *arrays]
        at = known.__getitem__
        with np.errstate(all="ignore"):
            for function, places in self._steps:
                known.append(function(*map(at, places)))
        return [np.array(known[place], float) for place in self._outputs]


class _Density(Op):
    """Its value, and if asked its slope in each input too."""

    __props__ = ("density", "has_slopes")

    def __init__(self, density: Callable[..., Any], has_slopes: bool) -> None:
        self.density = density
        self.has_slopes = has_slopes
        self._input_types: list[Any] = []

    def __str__(self) -> str:
        return "FieldDensity"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_program"}

    def _graph(self) -> tuple[list[Any], list[Any]]:
        inputs = [kind() for kind in self._input_types]
        value = self.density(*inputs)
        return inputs, [value, *(pt.grad(value, inputs, disconnected_inputs="ignore") if self.has_slopes else ())]

    @cached_property
    def _program(self) -> _Program:
        return _Program(*self._graph())

    def make_node(self, *inputs: Any) -> Apply:
        self._input_types = self._input_types or [variable.type for variable in inputs]
        slopes = [kind() for kind in self._input_types if self.has_slopes]
        return Apply(self, list(inputs), [pt.dscalar(), *slopes])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        for cell, value in zip(output_storage, self._program(inputs), strict=True):
            cell[0] = value

    def expanded(self, inputs: Sequence[Any]) -> list[Any]:
        """The outputs, as ordinary operations."""
        blanks, outputs = self._graph()
        return list(graph_replace(outputs, dict(zip(blanks, inputs, strict=True)), strict=False))

    def L_op(self, inputs: Sequence[Any], outputs: Sequence[Any], output_grads: Sequence[Any]) -> list[Any]:
        if not self.has_slopes:
            _, *slopes = _Density(self.density, True)(*inputs)
            return [output_grads[0] * slope for slope in slopes]
        blanks, inner = self._graph()  # second derivatives are rare, and are left to PyTensor
        pairs = zip(inner, output_grads, strict=True)
        known = {output: grad for output, grad in pairs if not isinstance(grad.type, DisconnectedType)}
        slopes = pt.grad(None, blanks, known_grads=known, disconnected_inputs="ignore")
        return list(graph_replace(slopes, dict(zip(blanks, inputs, strict=True)), strict=False))

    pullback = L_op  # its name from PyTensor 3 on


@node_rewriter([_Density])
def _share_value(graph: FunctionGraph, node: Apply) -> list[Any] | None:
    """Where the slopes are wanted too, the value comes with them."""
    with_slopes = _Density(node.op.density, True)
    for other, _ in graph.clients[node.inputs[0]]:
        if not node.op.has_slopes and other.op == with_slopes and other.inputs == node.inputs:
            return [other.outputs[0]]
    return None


@node_rewriter([_Density])
def _expand(graph: FunctionGraph, node: Apply) -> list[Any]:
    return list(node.op.expanded(node.inputs))


register_specialize(_share_value, name="bayescale_share_value")
# A position below 0 is before all other rewrites, which then see the whole graph.
optdb.register("bayescale_expand", in2out(_expand), "jax", "numba", position=-1)


def uncompiled(density: Callable[..., Any], *arguments: Any) -> Any:
    """`density(*arguments)`, a scalar. It may depend on no other variable."""
    varying = [place for place, one in enumerate(arguments) if isinstance(one, pt.TensorVariable)]
    varying = [place for place in varying if not isinstance(arguments[place], Constant)]
    if not varying or not isinstance(get_default_mode().linker, VMLinker):
        return density(*arguments)
    constants = {place: one for place, one in enumerate(arguments) if place not in varying}

    def of_variables(*variables: Any) -> Any:
        every = constants | dict(zip(varying, variables, strict=True))
        return density(*(every[place] for place in range(len(every))))

    return _Density(of_variables, False)(*(arguments[place].astype("float64") for place in varying))
