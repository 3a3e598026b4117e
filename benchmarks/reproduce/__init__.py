"""The published figures, recomputed and printed beside ours. Run them with `make reproduce`."""
