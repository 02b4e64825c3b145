"""The scenario: its TOML document, and the network and topologies that the document describes."""
