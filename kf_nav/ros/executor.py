"""How the node gets its work from rclpy.

Waking an executor costs several times as much as filtering a message. So the executor here waits only for
service requests, on a thread of its own, and the node takes queued messages in one batch before each output.
"""

import threading
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from rclpy.subscription import Subscription

from kf_nav.core.parameter import SettingsError

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks  # type: ignore[no-redef]


@contextmanager
def ros_context(arguments: Sequence[str] = ()) -> Iterator[None]:
    """rclpy, started without its signal handlers, which would shut it down in the middle of a step."""
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's errors for bad arguments have no public base class.
        raise SettingsError(str(error)) from None
    try:
        yield
    finally:
        rclpy.shutdown()


def subscribe(node: Node, message_type: Any, topic: str, qos: QoSProfile) -> Subscription:
    """A subscription with no callback, whose messages wait for `take`."""
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(message_type, topic, lambda _: None, qos, event_callbacks=events)


def take(subscription: Subscription) -> list[tuple[bytes, Any]]:
    """The queued messages, oldest first, each still serialised and with the middleware's notes on it."""
    taken, handle, message_type = [], subscription.handle, subscription.msg_type
    with handle:
        for _ in range(subscription.qos_profile.depth):  # A flood could otherwise keep this loop going.
            if (item := handle.take_message(message_type, True)) is None:
                break
            taken.append(item)
    return taken


def decode(data: bytes, message_type: Any) -> Any:
    """The message, or None if the bytes are not one."""
    try:
        return deserialize_message(data, message_type)
    except Exception:  # Its type differs between the middleware, the text codec and the field checks.
        return None


class Gate(MutuallyExclusiveCallbackGroup):
    """Requests to the services of this group wait in their queues for as long as it is shut."""

    is_open = False

    def can_execute(self, entity: Any) -> bool:
        return self.is_open and super().can_execute(entity)


class RequestExecutor(SingleThreadedExecutor):
    """Serves everything but subscriptions and their events."""

    def __init__(self, node: Node) -> None:
        super().__init__()
        self.add_node(node)
        self._node, self._log = node, node.get_logger()
        self._turn = threading.Lock()
        self._is_serving = True

    def can_execute(self, entity: Any) -> bool:
        # Fast DDS ends a wait for a subscription's events whenever it has unread messages, as rclpy's own
        # subscription to /clock always has here. The wait would then spin.
        subscriptions: Iterable[Any] = self._node.subscriptions  # rclpy mistypes event_handlers.
        unserved = (each for sub in subscriptions for each in (sub, *sub.event_handlers))
        return entity not in unserved and super().can_execute(entity)

    @contextmanager
    def serving(self) -> Iterator[threading.Lock]:
        """Serve in the background. No callback runs while the caller holds the lock that this yields."""
        thread = threading.Thread(target=self._serve)
        thread.start()
        try:
            yield self._turn
        finally:
            self.create_task(setattr, self, "_is_serving", False)  # A task also ends the wait.
            thread.join()
            self.shutdown()

    def _serve(self) -> None:
        while self._is_serving:
            handler, _, _ = self.wait_for_ready_callbacks()
            with self._turn:
                handler()
            if error := handler.exception():
                self._log.error("A request failed: " + "".join(traceback.format_exception(error)))
