package agree

import (
	"context"
	"fmt"
	"io/fs"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestAgreement(t *testing.T) {
	require.NoError(t, transport.Run(t.Context(), 5, func(ctx context.Context, c transport.Comm) error {
		assert.NoError(t, Error(ctx, c, nil))

		var err error
		if c.Rank() >= 2 {
			err = fmt.Errorf("on %d: %w", c.Rank(), fs.ErrPermission)
		}
		err = Error(ctx, c, err)
		assert.EqualError(t, err, "on 2: permission denied")
		assert.ErrorIs(t, err, fs.ErrPermission)
		assert.Equal(t, 2, fault.From(c.Rank(), err).Rank)

		own, cancel := context.WithCancel(ctx)
		defer cancel()
		if c.Rank() == 3 {
			cancel()
		}
		assert.ErrorIs(t, Error(own, c, nil), context.Canceled)

		result, err := Root(ctx, c, func() ([]byte, error) { return fmt.Append(nil, "from ", c.Rank()), nil })
		assert.NoError(t, err)
		assert.Equal(t, "from 0", string(result))
		_, err = Root(ctx, c, func() ([]byte, error) { return nil, fs.ErrNotExist })
		assert.ErrorIs(t, err, fs.ErrNotExist)
		return nil
	}))
}
