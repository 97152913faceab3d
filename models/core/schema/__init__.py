"""What site files and state files may say."""
