"""The Field type, its layout, and how it was measured."""
