"""The static pages that people read: worklist, recording report and device comparison."""
