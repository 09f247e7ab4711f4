"""The live witnesses. They have their own thread, file and session, so that Ω never waits for them."""
