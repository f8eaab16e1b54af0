// Package example is the code under test: a small client of varnishd's CLI.
package example

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
)

// Client is an authenticated connection.
type Client struct {
	net.Conn
	reader *bufio.Reader
}

// Dial connects, and answers the challenge.
func Dial(address string, secret []byte) (*Client, error) {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return nil, err
	}
	client := &Client{conn, bufio.NewReader(conn)}
	status, body, err := client.reply()
	if err == nil && status == 107 {
		proof := sha256.Sum256([]byte(fmt.Sprintf("%.32s\n%s%.32s\n", body, secret, body)))
		err = client.Run(fmt.Sprintf("auth %x", proof))
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return client, nil
}

// Run sends one line. Any status but 200 is an error.
func (c *Client) Run(line string) error {
	if _, err := fmt.Fprintln(c, line); err != nil {
		return err
	}
	status, body, err := c.reply()
	if err == nil && status != 200 {
		return fmt.Errorf("varnishd answered %d: %s", status, body)
	}
	return err
}

func (c *Client) reply() (status int, body []byte, err error) {
	var length int
	if _, err = fmt.Fscanln(c.reader, &status, &length); err != nil {
		return 0, nil, err
	}
	body = make([]byte, length+1)
	_, err = io.ReadFull(c.reader, body)
	return status, body[:length], err
}
