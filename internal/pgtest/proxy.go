package pgtest

import (
	"io"
	"net"
	"strconv"
	"sync/atomic"
	"time"
)

// Proxy passes loopback connections on to a server, as a load balancer or a long cable would.
type Proxy struct {
	Port int

	listener net.Listener
	target   atomic.Int64
	delay    time.Duration
}

// StartProxy starts one before a port. Each reply of the server comes later by the delay. The caller must call Close.
func StartProxy(port int, delay time.Duration) (*Proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{Port: listener.Addr().(*net.TCPAddr).Port, listener: listener, delay: delay}
	p.Redirect(port)
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go p.serve(client)
		}
	}()
	return p, nil
}

// Redirect sends new connections to another port. Open ones stay where they are.
func (p *Proxy) Redirect(port int) { p.target.Store(int64(port)) }

// Close stops accepting connections.
func (p *Proxy) Close() { _ = p.listener.Close() }

// packet is some bytes, and when they are to be delivered.
type packet struct {
	data []byte
	due  time.Time
}

func (p *Proxy) serve(client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", "127.0.0.1:"+strconv.FormatInt(p.target.Load(), 10))
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	packets := make(chan packet, 1024)
	go func() {
		defer close(packets)
		buf := make([]byte, 64<<10)
		for n, _ := server.Read(buf); n > 0; n, _ = server.Read(buf) {
			packets <- packet{append([]byte(nil), buf[:n]...), time.Now().Add(p.delay)}
		}
	}()
	for next := range packets {
		time.Sleep(time.Until(next.due))
		_, _ = client.Write(next.data) // a failure ends the copy above, and so these packets
	}
}
