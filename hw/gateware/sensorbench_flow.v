// Walks through the program and its loops, a step for each `advance`, and never loses a clock.
//
// The memories' outputs are the step at `step`. From them and the loops' turns, the next step is
// chosen in the same clock. After the set-up, and after each frame, comes step 0.
module sensorbench_flow #(
    parameter STEP_BITS = 11
) (
    input  wire                 clk,
    input  wire                 halt,
    input  wire                 advance,
    input  wire [STEP_BITS:0]   frame_steps,
    input  wire [STEP_BITS:0]   setup_steps,
    input  wire [STEP_BITS:0]   extra_steps,
    input  wire [191:0]         loop_words,  // The first six of the step's extras.

    output reg  [STEP_BITS-1:0] next_step,
    output reg                  valid,
    output wire                 has_extras,
    output wire                 in_setup,
    output wire                 ends_frame,
    output reg  [95:0]          turns        // 24 bits for each level.
);
    reg [STEP_BITS-1:0] step, first_step, last_of_frame, last_of_all;
    reg [3:0]           in_last_turn;
    wire [3:0]          closes, again;

    assign has_extras = valid && {1'b0, step} < extra_steps;
    assign in_setup   = step > last_of_frame;
    assign ends_frame = step == last_of_frame && again == 0;

    genvar level;
    generate
        for (level = 0; level < 4; level = level + 1) begin : loop
            wire [23:0] next_turn = turns[24*level +: 24] + 1'b1;
            assign closes[level] = has_extras && loop_words[32*level + 31];
            assign again[level]  = closes[level] && !in_last_turn[level];

            // A loop counts only when all the loops inside it are over.
            always @(posedge clk) begin
                if (advance && closes[level] && again >> level + 1 == 0) begin
                    turns[24*level +: 24] <= again[level] ? next_turn : 24'd0;
                    in_last_turn[level]   <= again[level] && next_turn == loop_words[32*level +: 24];
                end
                if (halt) {turns[24*level +: 24], in_last_turn[level]} <= 0;
            end
        end
    endgenerate

    always @* begin
        if (again[3])      next_step = loop_words[176 +: STEP_BITS];
        else if (again[2]) next_step = loop_words[160 +: STEP_BITS];
        else if (again[1]) next_step = loop_words[144 +: STEP_BITS];
        else if (again[0]) next_step = loop_words[128 +: STEP_BITS];
        else if (!valid)   next_step = first_step;
        else if (step == last_of_frame || step == last_of_all) next_step = 0;
        else next_step = step + 1'b1;
    end

    always @(posedge clk) begin
        first_step    <= setup_steps == 0 ? 0 : frame_steps[STEP_BITS-1:0];
        last_of_frame <= frame_steps[STEP_BITS-1:0] - 1'b1;
        last_of_all   <= last_of_frame + setup_steps[STEP_BITS-1:0];
        if (advance) {step, valid} <= {next_step, 1'b1};
        if (halt) valid <= 1'b0;
    end
endmodule
