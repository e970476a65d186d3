// Package storage keeps tables: their rows, keys and trees, the transactions
// that change them, and the data directory that makes them durable. It exports
// only what the planner, the executor and the session call.
//
// Everything that a reader sees is immutable. A writer copies the few pieces
// that it changes, and shares the rest with the version that it started from:
//
//	DB.visible ──▶ version ──▶ Table ──▶ column ──▶ directory ──▶ chunk of 128 rows
//	(durable)         ▲          ├─────▶ keyTree
//	                  │          └─────▶ spatial.Index
//	DB.head ─────▶ a newer version, committed, on its way to the disk
//	                  ▲
//	Session.shared ▶ the version that the one writing transaction is building
//
// So a rollback is to drop a pointer, and the collector frees an old version
// when its last reader is done.
package storage
