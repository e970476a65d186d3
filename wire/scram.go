package wire

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"strings"

	"github.com/xdg-go/scram"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// The kinds of Authentication message.
const (
	authOK           = 0
	authSASL         = 10
	authSASLContinue = 11
	authSASLFinal    = 12
)

const (
	scramPlain      = "SCRAM-SHA-256"
	scramBound      = "SCRAM-SHA-256-PLUS"
	scramIterations = 4096
	saltSize        = 16
)

// saltKey makes each user name's salt, so that one with no login gets as steady
// a salt as any other, and cannot be told apart.
var saltKey = rand.Text()

func keyFactors(user string) scram.KeyFactors {
	mac := hmac.New(sha256.New, []byte(saltKey))
	mac.Write([]byte(user))
	return scram.KeyFactors{Salt: string(mac.Sum(nil)[:saltSize]), Iters: scramIterations}
}

// Verifier checks a password without holding it.
type Verifier struct{ stored scram.StoredCredentials }

// NewVerifier returns the verifier of a user's password.
func NewVerifier(user, password string) (*Verifier, error) {
	client, err := scram.SHA256.NewClient("", password, "")
	if err != nil { // clients use a password that SASLprep refuses as it stands
		if client, err = scram.SHA256.NewClientUnprepped("", password, ""); err != nil {
			return nil, err
		}
	}
	stored, err := client.GetStoredCredentialsWithError(keyFactors(user))
	return &Verifier{stored}, err
}

// Authenticate has the client prove, by SCRAM-SHA-256 (RFC 7677), that it knows
// the password. With a nil verifier the exchange looks the same, and fails.
func (c *Conn) Authenticate(user string, v *Verifier) error {
	if v == nil {
		v = &Verifier{scram.StoredCredentials{KeyFactors: keyFactors(user), StoredKey: make([]byte, sha256.Size)}}
		_, _ = rand.Read(v.stored.StoredKey)
	}
	server, err := scram.SHA256.NewServer(func(string) (scram.StoredCredentials, error) { return v.stored, nil })
	if err != nil {
		return err
	}
	binding, offer := c.channelBinding(), scramPlain+"\x00\x00"
	if binding.IsSupported() {
		offer = scramBound + "\x00" + offer
	}
	reply, err := c.challenge(authSASL, offer)
	if err != nil {
		return err
	}
	d := decoder{rest: reply}
	mechanism := string(d.cstring())
	first := string(d.bytes(int(int32(d.uint32()))))
	if mechanism != scramPlain && mechanism != scramBound {
		return violation("client selected an invalid SASL authentication mechanism")
	}
	conversation := server.NewConversationWithChannelBinding(binding)
	answer, err := conversation.Step(first)
	if err != nil || d.end() != nil || (mechanism == scramBound) != strings.HasPrefix(first, "p=") {
		return violation("malformed SCRAM message")
	}
	if reply, err = c.challenge(authSASLContinue, answer); err != nil {
		return err
	}
	if answer, err = conversation.Step(string(reply)); err != nil || !conversation.Valid() {
		return pgerr.New(pgerr.InvalidPassword, "password authentication failed for user %q", user)
	}
	c.authentication(authSASLFinal, answer)
	return nil
}

// channelBinding returns what ties the exchange to our certificate (RFC 5929),
// or nothing if there is no TLS or the certificate's signature names no hash.
func (c *Conn) channelBinding() scram.ChannelBinding {
	if !c.Encrypted() || len(c.server.TLS.Certificates) != 1 {
		return scram.ChannelBinding{}
	}
	leaf, err := x509.ParseCertificate(c.server.TLS.Certificates[0].Certificate[0])
	if err != nil {
		return scram.ChannelBinding{}
	}
	binding, _ := scram.NewTLSServerEndpointBinding(&tls.ConnectionState{PeerCertificates: []*x509.Certificate{leaf}})
	return binding
}

func (c *Conn) authentication(kind uint32, data string) {
	_ = c.end(append(binary.BigEndian.AppendUint32(c.begin('R'), kind), data...))
}

// challenge sends a step of the exchange, and returns the client's next.
func (c *Conn) challenge(kind uint32, data string) ([]byte, error) {
	c.authentication(kind, data)
	if err := c.flush(); err != nil {
		return nil, err
	}
	got, size, err := c.header()
	switch {
	case err != nil:
		return nil, err
	case got == 'X':
		return nil, errClientLost
	case got != 'p' || size > maxStartupSize:
		return nil, violation("expected SASL response, got message type %d of %d bytes", got, size)
	}
	return c.body(size, maxStartupSize)
}
