"""What a run tells about itself: the summary line, JSON, history, preview and snapshots."""
