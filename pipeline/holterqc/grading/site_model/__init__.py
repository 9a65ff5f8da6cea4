"""Load a site's own model of what is unusable, and score with it. `training` fits it."""
