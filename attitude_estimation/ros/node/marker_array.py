"""Shapes as a MarkerArray."""

from collections.abc import Iterable

from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from attitude_estimation.messages.encode import geometry, header, pose
from attitude_estimation.messages.markers import Shape
from attitude_estimation.ros.interfaces.factory import make_message


def marker_array(shapes: Iterable[Shape], time: float, frame: str) -> MarkerArray:
    """It starts by deleting the last one's markers, since directions come and go."""
    stamped = header(make_message, time, frame)
    markers = [Marker(header=stamped, action=Marker.DELETEALL)]
    for shape in shapes:
        marker = Marker(
            header=stamped,
            ns=shape.group,
            id=len(markers),
            type=getattr(Marker, shape.kind),
            pose=pose(make_message, shape.quaternion),
            scale=geometry(make_message, "Vector3", shape.scale),
            color=ColorRGBA(**dict(zip("rgba", shape.colour, strict=True))),
            points=[geometry(make_message, "Point", point) for point in shape.points],
        )
        markers.append(marker)
    return MarkerArray(markers=markers)
