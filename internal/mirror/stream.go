package mirror

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/types"
)

const (
	// reportInterval is how often the upstream is told what it need no longer keep.
	reportInterval = time.Second
	// silence is how long the upstream may say nothing, although each report asks for a reply.
	silence = time.Minute
)

// stream is a replication connection. One goroutine receives, and another reports.
type stream struct {
	conn     net.Conn
	frontend *pgproto3.Frontend
}

// openStream starts replication, and takes over the connection.
func openStream(ctx context.Context, sender *pgconn.PgConn, slot, publication string, start pglogrepl.LSN) (*stream, error) {
	err := pglogrepl.StartReplication(ctx, sender, slot, start, pglogrepl.StartReplicationOptions{
		Mode:       pglogrepl.LogicalReplication,
		PluginArgs: []string{"proto_version '1'", "publication_names " + literal(pgx.Identifier{publication}.Sanitize())},
	})
	if err != nil {
		return nil, err
	}
	taken, err := sender.Hijack()
	if err != nil {
		return nil, err
	}
	return &stream{taken.Conn, taken.Frontend}, nil
}

// idle reports whether receive would have to wait for the network.
func (s *stream) idle() bool { return s.frontend.ReadBufferLen() == 0 }

// receive returns a change, which is valid until the next call. Or it returns nil,
// and a position before which every transaction that has committed has been begun.
func (s *stream) receive() (pglogrepl.Message, pglogrepl.LSN, error) {
	for {
		if s.idle() {
			if err := s.conn.SetReadDeadline(time.Now().Add(silence)); err != nil {
				return nil, 0, err
			}
		}
		message, err := s.frontend.Receive()
		switch message := message.(type) {
		case nil:
			return nil, 0, fmt.Errorf("the replication connection is lost: %w", err)
		case *pgproto3.ErrorResponse:
			return nil, 0, pgconn.ErrorResponseToPgError(message)
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return nil, 0, fmt.Errorf("the upstream has ended replication: %w", io.EOF)
		case *pgproto3.CopyData:
			return decode(message.Data)
		}
	}
}

func decode(data []byte) (pglogrepl.Message, pglogrepl.LSN, error) {
	if len(data) == 0 {
		return nil, 0, io.ErrUnexpectedEOF
	}
	if data[0] == pglogrepl.PrimaryKeepaliveMessageByteID {
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		return nil, keepalive.ServerWALEnd, err
	}
	record, err := pglogrepl.ParseXLogData(data[1:])
	if err != nil {
		return nil, 0, err
	}
	change, err := pglogrepl.Parse(record.WALData)
	return change, 0, err
}

// report sends the applied position until ctx ends, and then closes the connection, which ends receive.
func (s *stream) report(ctx context.Context, p *progress) error {
	defer context.AfterFunc(ctx, func() { _ = s.conn.Close() })()
	defer s.conn.Close()
	for tick := time.Tick(reportInterval); ; {
		update := []byte{pglogrepl.StandbyStatusUpdateByteID}
		for position := p.position(); len(update) < 1+3*8; { // written, flushed and applied
			update = binary.BigEndian.AppendUint64(update, uint64(position))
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
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
