"""Tables that users write, and those that holterqc writes."""
