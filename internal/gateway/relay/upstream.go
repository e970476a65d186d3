package relay

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/wire"
)

const cancelTimeout = 10 * time.Second

// Upstream is the server that clients are relayed to.
type Upstream struct {
	// Config gives the address and the sslmode. Its credentials are the mirror's, and are never used for a client.
	Config *pgconn.Config
	// AllowNoPassword admits, from beyond loopback, clients that the upstream asks for no password.
	AllowNoPassword bool
}

// Key is what a client has been given to cancel its statements with.
type Key struct {
	ProcessID uint32
	Secret    string
}

func keyOf(backendKeyData wire.Message) Key {
	body := backendKeyData.Body()
	return Key{binary.BigEndian.Uint32(body), string(body[4:])}
}

// ways lists what the sslmode says to try, in order: a TLS configuration, or nil for no TLS.
func (u *Upstream) ways() []*tls.Config {
	ways := []*tls.Config{u.Config.TLSConfig}
	for _, fallback := range u.Config.Fallbacks {
		ways = append(ways, fallback.TLSConfig)
	}
	return ways
}

// dial connects in the first of some ways that works, and returns those after it.
func (u *Upstream) dial(ways []*tls.Config, timeout time.Duration) (conn net.Conn, untried []*tls.Config, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	network, address := pgconn.NetworkAddress(u.Config.Host, u.Config.Port)
	for i, way := range ways {
		var socket net.Conn
		socket, err = u.Config.DialFunc(ctx, network, address)
		if err != nil {
			break
		}
		socket = wire.Quick(socket)
		_ = socket.SetDeadline(time.Now().Add(timeout))
		if way == nil {
			return socket, ways[i+1:], nil
		}
		conn, err = startTLS(socket, way)
		if err == nil {
			return conn, ways[i+1:], nil
		}
		_ = socket.Close()
	}
	return nil, nil, err
}

// startTLS presents no certificate: the URL's is the mirror's credential.
func startTLS(socket net.Conn, config *tls.Config) (net.Conn, error) {
	var reply [1]byte
	if _, err := socket.Write(encode(nil, &pgproto3.SSLRequest{})); err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(socket, reply[:]); err != nil || reply[0] != 'S' {
		return nil, cmp.Or(err, errors.New("the upstream refuses TLS"))
	}
	config = config.Clone()
	config.Certificates, config.GetClientCertificate = nil, nil
	conn := tls.Client(socket, config)
	return conn, conn.Handshake()
}

// Cancel asks the upstream to stop a session's statement, and returns once it has sent the signal.
func (u *Upstream) Cancel(key Key) {
	request, err := (&pgproto3.CancelRequest{ProcessID: key.ProcessID, SecretKey: []byte(key.Secret)}).Encode(nil)
	if err != nil {
		return
	}
	conn, _, err := u.dial(u.ways(), cancelTimeout)
	if err != nil {
		return
	}
	defer conn.Close()
	_, _ = conn.Write(request)
	_, _ = io.Copy(io.Discard, conn)
}
