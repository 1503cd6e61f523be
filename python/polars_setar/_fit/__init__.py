"""All that only a fit runs. It is free to change, since no loaded model reaches it."""
