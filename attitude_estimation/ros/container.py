"""A component container for Python nodes, with the same services as rclcpp's."""

import gc
import itertools
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points
from typing import Any

from composition_interfaces.srv import ListNodes, LoadNode, UnloadNode
from rclpy.logging import LoggingSeverity
from rclpy.node import Node
from rclpy.parameter import Parameter

from attitude_estimation.errors import InputError
from attitude_estimation.parameters.declaration import closest
from attitude_estimation.ros import spin

GROUP = "rclpy_components"


def find_component(package: str, plugin: str) -> Any:
    """The class registered as ``package::Plugin``. The plugin's name may leave out its package."""
    known = {entry.name: entry for entry in entry_points(group=GROUP)}
    name = plugin if "::" in plugin else f"{package}::{plugin}"
    if name not in known:
        raise InputError(
            f"there is no Python component {name!r} (there are {', '.join(sorted(known))})"
            + closest(name, known)
        )
    if not name.startswith(f"{package}::"):
        raise InputError(f"the component {name!r} is not in the package {package!r}")
    return known[name].load()


def _node_options(request: Any) -> dict[str, Any]:
    """As in rclcpp, the name and the namespace are remappings, so any constructor takes them."""
    rules = list(request.remap_rules)
    if request.node_name:
        rules.append(f"__node:={request.node_name}")
    if request.node_namespace:
        rules.append(f"__ns:=/{request.node_namespace.lstrip('/')}")
    extra = {
        item.name: Parameter.from_parameter_msg(item).value for item in request.extra_arguments
    }
    forward = extra.get("forward_global_arguments", False)
    if not isinstance(forward, bool):
        raise InputError("the extra argument forward_global_arguments must be true or false")
    return {
        "cli_args": ["--ros-args", *(part for rule in rules for part in ("-r", rule))],
        "parameter_overrides": [Parameter.from_parameter_msg(item) for item in request.parameters],
        "use_global_arguments": forward,
    }


class Container(Node):
    """Components run on the executor that runs this node."""

    def __init__(self, node_name: str = "ComponentManager", **options: Any) -> None:
        super().__init__(node_name, **options)
        self._components: dict[int, Node] = {}
        self._ids = itertools.count(1)
        self.create_service(LoadNode, "~/_container/load_node", self._load)
        self.create_service(UnloadNode, "~/_container/unload_node", self._unload)
        self.create_service(ListNodes, "~/_container/list_nodes", self._list)

    def destroy_node(self) -> None:
        while self._components:
            self._remove(max(self._components))
        super().destroy_node()

    def _load(self, request: Any, response: Any) -> Any:
        try:
            level = LoggingSeverity(request.log_level)
            component = find_component(request.package_name, request.plugin_name)
            node = component(context=self.context, **_node_options(request))
            if not isinstance(node, Node):
                raise InputError(f"{request.plugin_name} is not an rclpy node")
        except (Exception, SystemExit) as error:  # the other components must keep running
            reason = (
                str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            )
            response.error_message = reason
            self.get_logger().error(f"Could not load {request.plugin_name}: {reason}")
        else:
            if level != LoggingSeverity.UNSET:
                node.get_logger().set_level(level)
            response.success, response.unique_id = True, next(self._ids)
            response.full_node_name = node.get_fully_qualified_name()
            self._components[response.unique_id] = node
            self._executor().add_node(node)
            self.get_logger().info(f"Loaded {request.plugin_name} as {response.full_node_name}")
        if not response.success:
            gc.collect()  # a constructor that failed may have left half a node in the graph
        return response

    def _unload(self, request: Any, response: Any) -> Any:
        response.success = request.unique_id in self._components
        if response.success:
            self._remove(request.unique_id)
        else:
            response.error_message = f"there is no component with the id {request.unique_id}"
        return response

    def _list(self, _: Any, response: Any) -> Any:
        nodes = self._components
        response.unique_ids = list(nodes)
        response.full_node_names = [node.get_fully_qualified_name() for node in nodes.values()]
        return response

    def _remove(self, unique_id: int) -> None:
        node = self._components.pop(unique_id)
        self._executor().remove_node(node)
        try:
            node.destroy_node()
        except Exception as error:
            self.get_logger().error(f"Component {unique_id} did not end cleanly: {error!r}")

    def _executor(self) -> Any:
        return self.executor


def main(argv: Sequence[str] | None = None) -> int:
    return spin.run(Container, argv)


if __name__ == "__main__":
    sys.exit(main())
