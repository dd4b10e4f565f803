"""What cannot be read directly, estimated from what can."""
