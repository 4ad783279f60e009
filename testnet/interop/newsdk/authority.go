package main

import (
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/tx"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	"github.com/spf13/cobra"
)

func setAuthorityCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set-authority ADDRESS",
		Short: "Hand the authority over the chain's parameters to another account",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, err := client.GetClientTxContext(cmd)
			if err != nil {
				return err
			}
			now, err := consensustypes.NewQueryClient(ctx).Params(cmd.Context(), new(consensustypes.QueryParamsRequest))
			if err != nil {
				return err
			}
			return tx.GenerateOrBroadcastTxCLI(ctx, cmd.Flags(), &consensustypes.MsgUpdateParams{
				Authority: ctx.GetFromAddress().String(),
				Block:     now.Params.Block, Evidence: now.Params.Evidence, Validator: now.Params.Validator,
				Auth: &cmtproto.AuthorityParams{Authority: args[0]},
			})
		},
	}
	flags.AddTxFlagsToCmd(cmd)
	return cmd
}
