"""The executor that serves requests must sleep while there are none."""

from harness import at
from rclpy.node import Node
from rclpy.parameter import Parameter
from sensor_msgs.msg import NavSatFix

from kf_nav.ros.executor import RequestExecutor, ros_context, subscribe, take


class Counting(RequestExecutor):
    looks = 0

    def get_nodes(self):
        self.looks += 1
        return super().get_nodes()


def test_unread_clock_ticks_and_messages_do_not_wake_it(robot):
    with ros_context():
        node = Node("idle", parameter_overrides=[Parameter("use_sim_time", value=True)])
        subscribe(node, NavSatFix, "never_read", robot.advertise("never_read", NavSatFix).qos_profile)
        echo = subscribe(node, NavSatFix, "read", robot.advertise("read", NavSatFix).qos_profile)

        def exchange():
            robot.tick(at(1))
            robot.publish("never_read", NavSatFix())
            robot.publish("read", NavSatFix())
            return take(echo)

        executor = Counting(node)
        with executor.serving():
            for _ in range(30):
                robot.wait(exchange, "a message")
        node.destroy_node()
    assert executor.looks < 10
