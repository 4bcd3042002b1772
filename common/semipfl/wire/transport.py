"""gRPC settings of both ends, side by side because they have to agree."""

import os
import zlib

MAX_POLL_SECONDS = 20.0
DEFAULT_MAX_MESSAGE_MB = 64

_PING_MS = 30_000
# A ping's answer queues behind a whole model on a slow link. Calls' deadlines find a dead one.
_PING_TIMEOUT_MS = 3_600_000

GrpcOptions = list[tuple[str, int | str]]


def use_system_resolver() -> None:
    """gRPC's own resolver knows only DNS, and so no name like hub.local. Call this before gRPC."""
    os.environ.setdefault("GRPC_DNS_RESOLVER", "native")


def settings_checksum(settings_json: str) -> int:
    return zlib.crc32(settings_json.encode())


def _both_ends(max_receive_bytes: int) -> GrpcOptions:
    return [
        ("grpc.max_receive_message_length", max_receive_bytes),
        ("grpc.max_send_message_length", -1),
        # A whole model in flight at once, with no pause for flow control.
        ("grpc.http2.lookahead_bytes", 1 << 20),
        ("grpc.http2.max_frame_size", 1 << 20),
        ("grpc.keepalive_time_ms", _PING_MS),
        ("grpc.keepalive_timeout_ms", _PING_TIMEOUT_MS),
        ("grpc.http2.ping_timeout_ms", _PING_TIMEOUT_MS),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.max_pings_without_data", 0),
    ]


def server_options(max_message_mb: int) -> GrpcOptions:
    return [
        *_both_ends(max_message_mb << 20),
        # A server hangs up on a client that pings more often than this.
        ("grpc.http2.min_ping_interval_without_data_ms", _PING_MS // 3),
        # Otherwise a second coordinator silently shares the port.
        ("grpc.so_reuseport", 0),
        ("grpc.max_concurrent_streams", 100),
    ]


def channel_options(server_name: str) -> GrpcOptions:
    return [
        *_both_ends(512 << 20),
        ("grpc.ssl_target_name_override", server_name),
        # http_proxy and its kin are set for the web, and would capture a local connection.
        ("grpc.enable_http_proxy", 0),
        # The caller retries, with a new connection and its own backoff.
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.enable_retries", 0),
    ]
