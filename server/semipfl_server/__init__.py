"""The coordinator: gRPC service, scheduler, SQL store and admin API."""
