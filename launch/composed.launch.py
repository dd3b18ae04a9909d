"""The estimator as a component, with the simulator beside it if a scenario is named."""

from launch_ros.actions import ComposableNodeContainer, LoadComposableNodes
from launch_ros.descriptions import ComposableNode

from attitude_estimation.ros import launching


def actions(values):
    options = {"Estimator": launching.estimator_options(values)}
    if values["scenario"]:
        options["Simulator"] = launching.simulator_options(values)
    nodes = [
        ComposableNode(plugin=f"{launching.PACKAGE}::{plugin}", **keywords)
        for plugin, keywords in options.items()
    ]
    if target := values["container"]:
        return [LoadComposableNodes(target_container=target, composable_node_descriptions=nodes)]
    container = ComposableNodeContainer(
        package=launching.PACKAGE,
        executable="component_container",
        name="attitude_container",
        namespace=values["namespace"],
        composable_node_descriptions=nodes,
    )
    return [container]


def generate_launch_description():
    return launching.describe(actions, *launching.ESTIMATOR_ARGUMENTS, "container", "scenario")
