# No logs.
{}
