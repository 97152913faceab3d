"""A site's history, replayed under several policies and compared with no control and with perfect foresight."""
