package datastore

// DiskBytes returns the size of the store's files.
func (s *Store) DiskBytes() int64 {
	m := s.db.DB.Metrics()
	// Pebble counts the live log at the size that it had when it was opened.
	return int64(m.DiskSpaceUsage() + m.WAL.Size - min(m.WAL.Size, m.WAL.PhysicalSize))
}
