"""The Field type, and the readers and writers of files."""
