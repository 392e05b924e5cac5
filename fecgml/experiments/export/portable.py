"""Exports that run on whatever device their inputs are on.

A trace, and `torch.export`, write down the device on which they saw a tensor made. These passes make each such tensor
follow the first input instead.
"""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, fx, nn

aten = torch.ops.aten


def _device_of(like: Tensor) -> torch.device:
    return like.device


def _beside(constant: Tensor, like: Tensor) -> Tensor:
    return constant.to(like.device)


def _constants(block: Any) -> Iterator[Any]:
    for node in block.nodes():
        if node.kind() == "prim::Constant":
            yield node
        for inner in node.blocks():
            yield from _constants(inner)


def _unpin_graph(graph: Any) -> None:
    like = next((value for value in graph.inputs() if value.type().kind() == "TensorType"), None)
    for node in list(_constants(graph)) if like is not None else []:
        kind, uses = node.output().type().kind(), node.output().uses()
        if kind == "DeviceObjType" or (kind == "TensorType" and node.t("value").ndim):
            function, inputs = (_beside, [node.output(), like]) if kind == "TensorType" else (_device_of, [like])
            for user in {use.user for use in uses}:
                with graph.insert_point_guard(user):
                    (moved,) = graph.insertGraph(torch.jit.script(function).graph, inputs)
                user.replaceInputWith(node.output(), moved)
            if not node.hasUses():
                node.destroy()


def scripted(module: nn.Module, example: tuple[Any, ...]) -> Any:
    """As TorchScript: compiled, or where that fails, traced on the example.

    A trace may freeze a size or a branch; the check on other inputs would show that.
    """
    try:
        return torch.jit.script(module)
    except Exception:
        if not all(isinstance(each, Tensor) for each in example):
            raise
    traced: Any = torch.jit.trace(module, example, check_trace=False)
    for part in traced.modules():
        for name in part._c._method_names():
            _unpin_graph(part._c._get_method(name).graph)
    return traced


def _follow(graph: fx.Graph, node: fx.Node, like: fx.Node) -> None:
    """Copy the node's result to the device of `like`. `type_as` does that without naming a device."""
    value, users = node.meta["val"], list(node.users)
    with graph.inserting_after(node):
        empty = graph.call_function(aten.new_empty.default, (like, [0]), {"dtype": value.dtype})
    with graph.inserting_after(empty):
        moved = graph.call_function(aten.type_as.default, (node, empty))
    empty.meta["val"], moved.meta["val"] = value.new_empty(0), value
    for user in users:
        user.replace_input_with(node, moved)


def unpin_program(program: torch.export.ExportedProgram) -> None:
    graph = program.graph
    like = next(node for node in graph.nodes if node.name in program.graph_signature.user_inputs)
    for node in list(graph.nodes):
        if node.target == aten._assert_tensor_metadata.default:
            graph.erase_node(node)
        elif node.target in (aten.to.device, aten.to.dtype_layout):
            node.target, node.args, node.kwargs = aten.to.dtype, (node.args[0], node.meta["val"].dtype), {}
            _follow(graph, node, like)
        elif "device" in node.kwargs:
            node.kwargs = {key: value for key, value in node.kwargs.items() if key != "device"}
            _follow(graph, node, like)
    program.graph_module.recompile()
