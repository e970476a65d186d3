package mirror

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/types"
)

// silence is how long the upstream may say nothing, although each report asks for a reply.
const silence = time.Minute

// stream is a replication connection. One goroutine receives, and another reports.
//
// Whenever the upstream has sent all that it has flushed, and has not heard that this is applied,
// it sends its position unasked. So the stream follows each flush, whichever tables that was for.
type stream struct {
	conn     net.Conn
	frontend *pgproto3.Frontend
	// applied is the position before which the upstream need keep nothing.
	applied atomic.Uint64
	// replyWanted says that the upstream has asked for a report. It gets one at least every interval.
	replyWanted signal
	interval    time.Duration
}

// event is a message of the stream. If that is nil, every transaction that has
// committed before the position has been begun.
type event struct {
	message  pglogrepl.Message
	size     int
	position pglogrepl.LSN
}

// openStream starts replication, and takes over the connection.
func openStream(
	ctx context.Context, sender *pgconn.PgConn, slot, publication string, start pglogrepl.LSN,
) (*stream, error) {
	s := &stream{replyWanted: newSignal(), interval: time.Second}
	s.applied.Store(uint64(start))
	// The upstream's request for a report may be queued behind a large transaction, so reports do not wait for it.
	const timeoutSQL = "SELECT setting || 'ms' FROM pg_settings WHERE name = 'wal_sender_timeout'"
	results, err := sender.Exec(ctx, timeoutSQL).ReadAll()
	if err != nil {
		return nil, err
	}
	if timeout, _ := time.ParseDuration(string(results[0].Rows[0][0])); timeout > 0 {
		s.interval = min(s.interval, timeout/4)
	}
	names := literal(pgx.Identifier{publication}.Sanitize())
	err = pglogrepl.StartReplication(ctx, sender, slot, start, pglogrepl.StartReplicationOptions{
		Mode:       pglogrepl.LogicalReplication,
		PluginArgs: []string{"proto_version '1'", "publication_names " + names},
	})
	if err != nil {
		return nil, err
	}
	taken, err := sender.Hijack()
	if err != nil {
		return nil, err
	}
	s.conn, s.frontend = taken.Conn, taken.Frontend
	return s, nil
}

// idle reports whether receive would have to wait for the network.
func (s *stream) idle() bool { return s.frontend.ReadBufferLen() == 0 }

func (s *stream) receive() (event, error) {
	for {
		if s.idle() {
			if err := s.conn.SetReadDeadline(time.Now().Add(silence)); err != nil {
				return event{}, err
			}
		}
		message, err := s.frontend.Receive()
		switch message := message.(type) {
		case nil:
			return event{}, fmt.Errorf("the replication connection is lost: %w", err)
		case *pgproto3.ErrorResponse:
			return event{}, pgconn.ErrorResponseToPgError(message)
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return event{}, fmt.Errorf("the upstream has ended replication: %w", io.EOF)
		case *pgproto3.CopyData:
			return s.decode(message.Data)
		}
	}
}

func (s *stream) decode(data []byte) (event, error) {
	if len(data) == 0 {
		return event{}, io.ErrUnexpectedEOF
	}
	if data[0] == pglogrepl.PrimaryKeepaliveMessageByteID {
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		if keepalive.ReplyRequested {
			s.replyWanted.send()
		}
		return event{position: keepalive.ServerWALEnd}, err
	}
	record, err := pglogrepl.ParseXLogData(data[1:])
	if err != nil {
		return event{}, err
	}
	// The message points into its bytes, and may be kept for a table that is being loaded.
	message, err := pglogrepl.Parse(bytes.Clone(record.WALData))
	return event{message: message, size: len(data)}, err
}

// report sends the applied position until ctx ends, and then closes the connection, which ends receive.
func (s *stream) report(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { _ = s.conn.Close() })()
	defer s.conn.Close()
	for tick := time.Tick(s.interval); ; {
		update := []byte{pglogrepl.StandbyStatusUpdateByteID}
		for range 3 { // written, flushed and applied
			update = binary.BigEndian.AppendUint64(update, s.applied.Load())
		}
		update = binary.BigEndian.AppendUint64(update, uint64(time.Now().UnixMicro()-types.UnixEpoch*types.Second))
		const replyRequested = 1
		message, err := (&pgproto3.CopyData{Data: append(update, replyRequested)}).Encode(nil)
		if err == nil {
			_, err = s.conn.Write(message)
		}
		if err != nil {
			return err
		}
		select {
		case <-tick:
		case <-s.replyWanted:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
