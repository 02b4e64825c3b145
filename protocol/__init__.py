"""How dvrft's processes talk: typed messages, their msgpack form, ZeroMQ links and keys."""
