"""What a standard error must cover besides the scatter of a target's own walks."""
