"""`compare`: several cases side by side, under one demand."""
