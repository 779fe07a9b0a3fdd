"""Where shards live: on threads of this process, or on Ray actors."""
