"""Reads CommonRoad scenarios. XML and protobuf become one tree of elements, and that becomes a scenario."""
