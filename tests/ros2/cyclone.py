"""Message types for Cyclone DDS, which is a second DDS, and has none of ROS's."""

from dataclasses import dataclass

from cyclonedds.core import Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import IdlStruct
from cyclonedds.idl.types import array, float32, float64, int32, sequence, uint8, uint32, uint64
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

RELIABLE = Policy.Reliability.Reliable(10**9)
STREAM = Qos(RELIABLE, Policy.History.KeepLast(10_000))
LATCHED = Qos(RELIABLE, Policy.Durability.TransientLocal, Policy.History.KeepLast(100))


@dataclass
class Header(IdlStruct, typename="std_msgs::msg::dds_::Header_"):
    sec: int32
    nanosec: uint32
    frame_id: str


@dataclass
class Transform(IdlStruct, typename="geometry_msgs::msg::dds_::TransformStamped_"):
    header: Header
    child_frame_id: str
    translation: array[float64, 3]
    rotation: array[float64, 4]


@dataclass
class TFMessage(IdlStruct, typename="tf2_msgs::msg::dds_::TFMessage_"):
    transforms: sequence[Transform]


@dataclass
class CustomPoint(IdlStruct, typename="livox_ros_driver2::msg::dds_::CustomPoint_"):
    offset_time: uint32
    x: float32
    y: float32
    z: float32
    reflectivity: uint8
    tag: uint8
    line: uint8


@dataclass
class CustomMsg(IdlStruct, typename="livox_ros_driver2::msg::dds_::CustomMsg_"):
    header: Header
    timebase: uint64
    point_num: uint32
    lidar_id: uint8
    rsvd: array[uint8, 3]
    points: sequence[CustomPoint]


@dataclass
class HumbleNode(IdlStruct, typename="rmw_dds_common::msg::dds_::NodeEntitiesInfo_"):
    node_namespace: str
    node_name: str
    reader_gid_seq: sequence[array[uint8, 24]]
    writer_gid_seq: sequence[array[uint8, 24]]


@dataclass
class HumbleParticipant(IdlStruct, typename="rmw_dds_common::msg::dds_::ParticipantEntitiesInfo_"):
    gid: array[uint8, 24]
    nodes: sequence[HumbleNode]


class Cyclone:
    def __init__(self, domain):
        self.participant = DomainParticipant(domain)

    def topic(self, name, kind):
        return Topic(self.participant, f"rt{name}" if name.startswith("/") else name, kind)

    def reader(self, name, kind, qos=STREAM):
        return DataReader(self.participant, self.topic(name, kind), qos)

    def writer(self, name, kind, qos=STREAM):
        return DataWriter(self.participant, self.topic(name, kind), qos)


def taken(reader):
    return [sample for sample in reader.take(10_000) if sample.sample_info.valid_data]
